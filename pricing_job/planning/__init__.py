"""From past traffic and campaigns to a linear program, and from its solution to prices.

What is left of a flight is cut into periods, of which the first is the rest of today. The LP is the
paper's (3), with rows for the flight, each period's daily budgets and the band (`limits.py`). A
period's price is the sum over the rows that cover it, and the first period's is the base price.
Each limit is scaled by the sample's bids over the forecast's, and divided by the show rate, since
an ad that is not shown uses up an impression too.

    a frequency cap   limits partitions of its bids (`partitions.py`); serving keeps it exactly
    a guarantee       gets a bonus on each bid (`guarantees.py`); if overbooked, it is cut first
    a priority        has its own LP, on what the higher ones leave of each impression (`tiers.py`)
    a sponsorship     takes its share of each impression before the others of its priority
    a schedule        removes the bids of its closed hours, past and to come
    an advertiser     has rows for its budget, today's and all later days' (`advertisers.py`)

`budget_margin` is the epsilon of the paper's section 1. Solving again corrects overspending, so by
default it is 0.
"""
