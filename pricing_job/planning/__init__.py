"""From past traffic and campaigns to a linear program, and from its solution to prices.

`horizon.py` goes through it all, and `posing.py` through the first three steps:

    1. foresee the traffic    `future/`         a `Foresight`: what each campaign will bid, and when
    2. lay out the limits     `rows/limits.py`  `Limits`: what each may spend, in which periods
    3. build the problem      `rows/`           a `Problem`, to which each kind of row adds its own
    4. solve it, and plan     `plan/`           `Prices`, with a course for each budget

What is left of a flight is cut into periods, short ones first. The LP is (3) of the paper that the
README names, with rows for the flight, each period's daily budgets and the band. A period's price
is the sum over the budget rows that cover it, less a guarantee's bonus. The first period's is the
base price.

Three terms of a deal need no row. A schedule removes the bids of its closed hours. A priority has
its own LP, on what the higher ones leave of each impression. A sponsorship takes its share of each
impression before the others of its priority. `plan/tiers.py` has the last two.

`offline/` poses the LP of a whole log, for `adalloc price --log` and the replay's bound.
"""
