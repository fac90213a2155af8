"""What a campaign is allowed to say, though it will hardly do what was meant."""

import re
from collections.abc import Iterator
from decimal import Decimal
from itertools import chain, islice

from adalloc.core.campaigns.attributes import name_key
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.creatives import Creative
from adalloc.core.campaigns.macros import CLICK_MACRO, has_click_macro, unknown_macros_in
from adalloc.core.campaigns.spelling import COUNTRIES, LANGUAGE
from adalloc.core.campaigns.targeting import check_can_hold, reduced_to_tests, values_in
from adalloc.core.errors import InputError
from adalloc.core.money import NANOS_PER_UNIT

_MOST = 20
_LIKE_A_COUNT = 50_000
_DEVICES = ("mobile", "tablet", "desktop", "tv")
_HAS_A_PATH = re.compile(r"\.\w+/[^*]")


def warnings_of(campaign: Campaign, booked_at: float) -> list[str]:
    found = chain(_of_terms(campaign, booked_at), _of_ads(campaign))
    return list(dict.fromkeys(islice(found, _MOST)))


def _of_terms(campaign: Campaign, booked_at: float) -> Iterator[str]:
    if campaign.ends_at <= booked_at:
        yield "Its flight had ended when it was booked, so it never serves."
    if campaign.share == 0:
        yield "Its share is 0, so it never serves."
    if not campaign.house and not campaign.rate_nanos and (why := _why_it_has_no_rate(campaign)):
        yield f"{why}. It bids only where your ad server posts a bid for it."
    is_money = campaign.unit == "money"
    one_ad = campaign.rate_nanos * (not campaign.is_free) if is_money else NANOS_PER_UNIT
    least = max(one_ad, not (campaign.house or campaign.is_free))
    budgets = {"budget": campaign.budget_nanos, "daily budget": campaign.daily_budget_nanos}
    for name, nanos in budgets.items():
        if nanos < least:
            yield f"Its {name} does not cover one impression, so it never serves."
    goal = campaign.budget or campaign.daily_budget or 0
    if campaign.guaranteed and is_money and _looks_like_a_count(goal, campaign.cpm):
        yield (
            f"Its goal is {goal:,.0f} in money, and not in impressions. "
            "If you sold that many impressions, set its unit to impressions."
        )


def _why_it_has_no_rate(campaign: Campaign) -> str | None:
    if campaign.cpm == 0 and campaign.guaranteed:
        return "A free guarantee needs its goal in impressions"
    if campaign.cpm == 0 or campaign.cpc == 0:
        return "Only a guarantee or a sponsorship serves at a CPM of 0, and nothing at a CPC of 0"
    return "It has creatives, but no CPM, CPC or fee" if campaign.creatives else None


def _looks_like_a_count(goal: Decimal | int, cpm: Decimal | None) -> bool:
    """With a CPM of 100 or more, the currency is one in which such sums are usual."""
    return goal >= _LIKE_A_COUNT and goal % 100 == 0 and bool(cpm and cpm < 100)


def _of_ads(campaign: Campaign) -> Iterator[str]:
    if campaign.creatives and not campaign.running_creatives:
        yield "Every creative is paused, so it fills no slot."
    for creative in campaign.running_creatives:
        yield from (f"Creative {creative.id!r} {it}" for it in _of_creative(creative, campaign))
    targeting = campaign.targeting or []
    for clause in targeting if isinstance(targeting, list) else [targeting]:
        for name, condition in clause.items():
            faults = _of_rule(name, condition, is_for_pages=bool(campaign.creatives))
            yield from (f"The targeting of {name!r} {it}" for it in faults)


def _of_creative(creative: Creative, campaign: Campaign) -> Iterator[str]:
    for macro in unknown_macros_in(" ".join(creative.texts)):
        yield f"has {macro}, which is no macro that adalloc knows. It goes out as it is typed."
    has_macro = has_click_macro(creative.html or "")
    if has_macro and not creative.link:
        yield "has no link, so a click leads only where its HTML appends an address."
    if campaign.cpc and creative.html and not has_macro:
        if creative.is_one_link:
            yield f"has no {CLICK_MACRO}, so a click anywhere on it counts, and leads to its link."
        else:
            yield f"has no {CLICK_MACRO}, so its clicks are not counted, and it earns nothing."


def _of_rule(name: str, condition: object, is_for_pages: bool) -> Iterator[str]:
    key = name_key(name)
    for value in values_in(condition):
        if "*" in value[:-1]:
            yield f"has {value!r}, but * stands for more only at the end. List each value instead."
        elif key == b"domain" and _HAS_A_PATH.search(value):
            yield f"has {value!r}, which stands for its whole domain. Target `path` for a part."
        elif is_for_pages and not value.endswith("*") and (usual := _usual_form(key, value)):
            yield f"has {value!r}, but bid requests give {usual}."
    try:
        check_can_hold(reduced_to_tests(name, condition))
    except InputError:
        yield "can never hold, since `not` refuses the same value in another spelling."


def _usual_form(name: bytes, value: str) -> str | None:
    """None if the value has it."""
    if name == b"country" and value.upper() not in COUNTRIES:
        return "a code such as DE or DEU"
    if name == b"language" and (not LANGUAGE.fullmatch(value) or value[2:3].isalpha()):
        return "a code such as de or pt-BR"
    if name == b"device" and value.lower() not in _DEVICES:
        return "mobile, tablet, desktop or tv"
    return None
