"""How a budget is cut into slices, one for each shard."""

from collections.abc import Sequence

from adalloc.core.campaign import Campaign
from adalloc.core.money import NANOS_PER_UNIT


def grain_of(campaign: Campaign, mean_cost: int = 1) -> int:
    """Slices come in multiples of this. Three thirds of an impression would buy nothing."""
    return NANOS_PER_UNIT if campaign.unit == "impressions" else max(mean_cost, 1)


def even_share(room: int, grain: int, shards: int) -> list[int]:
    """Whole grains in turn from the first shard on, which also gets the crumbs."""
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
