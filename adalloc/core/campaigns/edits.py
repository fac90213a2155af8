"""What a campaign file changes."""

from adalloc.core.campaigns.parties import Party, kind_of
from adalloc.core.errors import InputError


def merge_file(live: Party, last_filed: Party | None, filed: Party) -> Party:
    """What a restart makes of a campaign: only the fields that changed *in the file* are applied.

    So an edit through the API outlives a restart with the same file. A campaign that the file
    names for the first time takes the fields that the file spells out.
    """
    changes = filed.changes_from(last_filed or type(filed)(id=filed.id))
    try:
        return live.with_changes(changes)
    except InputError as error:
        raise InputError(f"{kind_of(filed)} {filed.id!r}, with its edits since: {error}") from None
