"""The limits that bind a campaign in the plan, in plain words, each with what loosens it."""

from collections.abc import Sequence

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.parties import Party
from adalloc.core.pacing.plan import Limit

_Told = tuple[str, list[str]]  # a sentence, and the cures


def explained(
    limits: Sequence[Limit], campaign: Campaign, advertiser: Party | None, rival: Party | None
) -> tuple[list[str], list[str]]:
    """A sentence for each limit, and the cures for all."""
    is_capped = bool(campaign.caps or (advertiser and advertiser.caps))
    told = {
        Limit.SUPPLY: _too_little(campaign),
        Limit.FLOORS: _cannot_bid(campaign, is_capped),
        Limit.REACH: _out_of_reach(campaign, is_capped),
        Limit.DAILY_BUDGET: ("Its daily budget is too small for that.", ["raise its daily budget"]),
        Limit.ADVERTISER: _advertiser_binds(advertiser),
        Limit.RIVALS: _outbid(campaign, rival),
    }
    cures = (cure for limit in limits for cure in told[limit][1])
    return [told[limit][0] for limit in limits], list(dict.fromkeys(cures))


def _too_little(campaign: Campaign) -> _Told:
    cures = {
        "widen its targeting": campaign.targeting,
        "widen its schedule": campaign.schedule,
        "extend its flight": campaign.budget and campaign.end,
    }
    fitting = [cure for cure, fits in cures.items() if fits]
    return "There is too little supply of what it bids on.", fitting or ["send it more traffic"]


def _cannot_bid(campaign: Campaign, is_capped: bool) -> _Told:
    no_user = "Its frequency cap needs requests with a user id"
    cures = ["send user ids", "remove the cap"]
    if campaign.guaranteed or campaign.share is not None:  # these two pass any floor
        return f"{no_user}.", cures
    if is_capped:
        return f"{no_user}, and a floor under its bid.", [*cures, "raise its rate"]
    return "It bids under the floors of its requests.", ["raise its rate"]


def _out_of_reach(campaign: Campaign, is_capped: bool) -> _Told:
    if not is_capped:
        return "It may take too few slots of a page.", ["let it take more slots of a page"]
    whose = "its" if campaign.caps else "its advertiser's"
    return f"There are too few users for {whose} frequency cap.", [f"loosen {whose} frequency cap"]


def _advertiser_binds(advertiser: Party | None) -> _Told:
    limits = [("budget", "budget"), ("daily_budget", "daily budget")]
    which = " or ".join(
        words for name, words in limits if getattr(advertiser, name, None) is not None
    )
    cause = (
        f"The {which or 'budget'} of its advertiser, {advertiser and advertiser.name}, runs out."
    )
    return cause, [f"raise the advertiser's {which or 'budget'}"]


def _outbid(campaign: Campaign, rival: Party | None) -> _Told:
    if not isinstance(rival, Campaign):
        cure = "raise its penalty" if campaign.penalty is not None else "raise its rate"
        return "It bids under the floors of its requests.", [cure]
    cause = f"Other campaigns take its supply, above all {rival.name}"
    if rival.priority > campaign.priority:
        return f"{cause}, which has a higher priority.", ["raise its priority"]
    if rival.share is not None:
        return f"{cause}, a sponsorship.", [f"cut the share of {rival.name}"]
    if campaign.penalty is not None:
        return f"{cause}, and its penalty is too low to outbid them.", ["raise its penalty"]
    if campaign.guaranteed:
        return f"{cause}.", ["raise its priority", *_too_little(campaign)[1]]
    return f"{cause}.", ["raise its rate", *["make it a guarantee"] * bool(campaign.budget)]
