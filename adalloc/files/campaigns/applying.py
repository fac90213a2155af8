"""What a file makes of the campaigns that are there, and what it may do to them by accident."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.parties import Party
from adalloc.core.errors import InputError, describe_unknown
from adalloc.files.campaigns.reading import Filed

# Without its column, each of these goes back to a default that lets a campaign spend more.
_LIMITS = {
    "budget": "its budget is removed",
    "daily_budget": "its daily budget is removed",
    "end": "its end is removed",
    "frequency_caps": "its frequency caps are removed",
    "advertiser": "its advertiser's limits no longer bind",
    "paused": "it is no longer paused",
}
_BOUNDS = ("budget", "daily_budget", "end")


def applied(filed: Sequence[Filed], live: Mapping[str, Party], update: bool) -> list[Party]:
    """`live` is by key. With `update`, what the file does not give stays. Raises InputError."""
    named = {each.kind.key_for(each.id) for each in filed}
    unnamed = (each.id for key, each in live.items() if key not in named and each.id.isdigit())
    by_number = {id.lstrip("0"): id for id in unnamed}
    parties = []
    for each in filed:
        before = live.get(each.kind.key_for(each.id))
        if before is None and each.kind is Campaign:
            with each.at_its_place():
                _check_new(each, live, by_number, update)
        parties.append(each.as_party(before if update else None))
    return parties


def lost_limits(filed: Filed, before: Party) -> Iterator[str]:
    """Those that go only because the file does not mention them."""
    for name, effect in _LIMITS.items():
        limit = getattr(before, name, None)
        if name not in filed.columns and (limit or isinstance(limit, Decimal)):
            yield f"The file has no {name}, so {effect}. With --update, that stays as it is."


def _check_new(
    new: Filed, live: Mapping[str, Party], by_number: Mapping[str, str], update: bool
) -> None:
    if twin := by_number.get(new.id):
        raise InputError(
            f"id: {new.id!r} is new, but there is a campaign {twin!r}, and spreadsheets drop such "
            "zeros. Format the column as text, or list both"
        )
    if update and not any(new.fields.get(name) is not None for name in _BOUNDS):
        unknown = describe_unknown("campaign", new.id, live)
        raise InputError(f"id: {unknown} (to book it with --update, give it a budget or an end)")
