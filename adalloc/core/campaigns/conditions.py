"""All that a request must meet for a campaign: its targeting, and what its creatives need.

An OpenRTB request states its demands as attributes. So the one matcher honours them, and the plan
sees them in the sample.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, product

from adalloc.core.campaigns.attributes import value_key
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.targeting import Test, clauses_of

SIZE = "size"
OF_OPENRTB = "openrtb."  # how the names of the rest start
NEEDS_CREATIVE = "openrtb.needs_creative"
SECURE = "openrtb.secure"
PRIVATE_AUCTION = "openrtb.private_auction"
DEALS = "openrtb.deals"
BLOCKED_CATEGORIES = "openrtb.bcat"
BLOCKED_DOMAINS = "openrtb.badv"
OTHER_TAXONOMY = "categories of another taxonomy"  # among the blocked ones


def conditions_of(campaign: Campaign) -> list[list[Test]]:
    """It matches a request that passes all the tests of one of these. With none, it matches all."""
    targeted = [] if campaign.targeting is None else clauses_of(campaign.targeting)
    if not campaign.creatives:
        return targeted
    auctions = [
        [lacks(PRIVATE_AUCTION)],
        *[[_has(DEALS, [campaign.deal_id or ""])]] * bool(campaign.deal_id),
    ]
    # `IAB7` blocks `IAB7-39` too, and `example.com` blocks `shop.example.com`.
    categories = [each for label in campaign.labels for each in (label, label.partition("-")[0])]
    # Later taxonomies number their categories. No table says which of them `IAB7` would be.
    if campaign.iab_categories and not any(map(str.isdigit, campaign.labels)):
        categories.append(OTHER_TAXONOMY)
    domains = (
        name.split(".", n)[-1] for name in campaign.advertised for n in range(name.count(".") + 1)
    )
    blocks = [_has(BLOCKED_CATEGORIES, categories), _has(BLOCKED_DOMAINS, domains)]
    unblocked = [test._replace(refuses=True) for test in blocks if test.exact]
    return [
        [*chain(*parts), *unblocked]
        for parts in product(targeted or [[]], _fits(campaign), auctions)
    ]


def lacks(name: str) -> Test:
    return Test(name, prefixes=frozenset([b""]), refuses=True)


def _fits(campaign: Campaign) -> Iterator[list[Test]]:
    running = campaign.running_creatives
    if secure := [each.size for each in running if each.is_secure]:
        yield [_has(SIZE, secure)]
    if insecure := [each.size for each in running if not each.is_secure]:
        yield [_has(SIZE, insecure), lacks(SECURE)]
    yield [lacks(SIZE)]


def _has(name: str, values: Iterable[str]) -> Test:
    return Test(name, frozenset(map(value_key, values)))
