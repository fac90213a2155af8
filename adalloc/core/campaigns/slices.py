"""How a budget is cut into slices, one for each shard."""

from collections.abc import Sequence

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.parties import Party
from adalloc.core.money import NANOS_PER_UNIT


def grain_of(party: Party, mean_cost: int = 1) -> int:
    """Slices come in multiples of this. Three thirds of an impression would buy nothing."""
    counts_impressions = isinstance(party, Campaign) and party.unit == "impressions"
    return NANOS_PER_UNIT if counts_impressions else max(mean_cost, 1)


def even_share(room: int, grain: int, shards: int) -> list[int]:
    """As evenly as whole grains allow: 11 in grains of 2 over three shards gives 5, 4 and 2."""
    grains, crumbs = divmod(room, grain)
    each, odd = divmod(grains, shards)
    shares = [(each + (shard < odd)) * grain for shard in range(shards)]
    shares[0] += crumbs
    return shares


def split_room(room: int, grain: int, wanted: Sequence[int]) -> list[int]:
    """Share out `room`. Shards that turned a bid away get its cost first, cheapest first."""
    shares = [0] * len(wanted)
    by_need = sorted(range(len(wanted)), key=wanted.__getitem__)
    for shard in by_need:
        shares[shard] = min(wanted[shard], room)
        room -= shares[shard]
    by_share = sorted(by_need, key=shares.__getitem__)
    for shard, more in zip(by_share, even_share(room, grain, len(wanted)), strict=True):
        shares[shard] += more
    return shares
