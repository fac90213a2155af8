"""The kinds of row in the LP. Each has a file, with one function that changes a problem:

    with_...(problem, market, foresight, limits) -> problem

`KINDS` in `posing.py` lists them in order. A new kind of limit is a new file, and an entry there.
CONTRIBUTING.md says what else it needs, to get a price and to hold in the service and in a replay.
`limits.py` is no kind of row: it works out the amounts of each campaign's own budgets.

    budgets.py       a campaign's flight, its days and the band around its even line
    advertisers.py   an advertiser's budget, today's and all later days'
    caps.py          frequency caps, as limits on partitions of a campaign's bids
    reach.py         the share of its bids that a campaign's users and pages let it win
    guarantees.py    a bonus on a guarantee's bids, which fills the row of its budget
"""
