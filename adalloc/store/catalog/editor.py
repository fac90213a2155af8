"""Changing campaigns: all of an edit or none of it, and never their spend."""

import asyncio
import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.differences import in_brief
from adalloc.core.campaigns.edits import merge_file
from adalloc.core.campaigns.fees import after_edit, fee_terms
from adalloc.core.campaigns.origin import PlanOrigin, changes_audience, needs_new_plan
from adalloc.core.campaigns.parties import Advertiser, Party, campaigns_among, kind_of
from adalloc.core.days import day_at
from adalloc.core.durations import HOUR
from adalloc.core.errors import AdallocError, InputError, describe_unknown
from adalloc.store.catalog.catalog import Catalog
from adalloc.store.catalog.entry import AMOUNTS, Edit, Entry, Source
from adalloc.store.catalog.recovery import make_sound
from adalloc.store.catalog.slices import rebalance
from adalloc.store.catalog.terms import commit, next_version, update_terms
from adalloc.store.errors import StoreError, UnreachableError
from adalloc.store.ledger.accounts import Balance, read_balances

KEPT_EDITS = 50  # for each campaign or advertiser

_KEPT_BUDGETS = 400
_MAX_ROUNDS = 50

Known = Mapping[str, Entry]  # by key


class UnknownCampaignError(AdallocError):
    pass


class EditConflictError(AdallocError):
    pass


class OutdatedError(AdallocError):
    pass


class PartlyBoundError(StoreError):
    pass


class NotCreatedError(StoreError):
    pass


class Author(NamedTuple):
    source: Source = "file"
    name: str | None = None
    # The edit is made only if its party has one of the first tags, and none of the second. Any
    # party that exists has the tag `*`.
    if_match: frozenset[str] | None = None
    if_none_match: frozenset[str] = frozenset()

    def check(self, known: Known, kind: type[Party], id: str) -> None:
        entry = known.get(kind.key_for(id))
        tags = {"*", entry.tag} if entry and not entry.deleted else set()
        if self.if_match is not None and not tags & self.if_match:
            cause = "has been changed since it was read" if tags else "does not exist"
            raise OutdatedError(f"If-Match: {kind_of(kind)} {id!r} {cause}")
        if tags & self.if_none_match:
            raise OutdatedError(f"If-None-Match: {kind_of(kind)} {id!r} exists already")


_A_FILE = Author()


class Wish(NamedTuple):
    party: Party
    deleted: bool = False
    filed: Party | None = None  # None leaves it as it is


class Change(NamedTuple):
    before: Party | None
    after: Party | None


class Editor:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._ledger = catalog.ledger
        self._editing = asyncio.Lock()

    async def apply(
        self,
        wished: Sequence[Party] | Callable[[Mapping[str, Party]], Sequence[Party]],
        prune: bool = False,
        dry_run: bool = False,
        author: Author = _A_FILE,
    ) -> list[Change]:
        """Make the campaigns exactly so. `prune` deletes all others.

        A function is given the live ones by key, and is asked again if another edit gets in first.
        """

        def wishes(known: Known) -> list[Wish]:
            live = {key: entry.party for key, entry in known.items() if not entry.deleted}
            parties = wished(live) if callable(wished) else wished
            for party in parties:
                author.check(known, type(party), party.id)
            named = {party.key for party in parties}
            campaigns = campaigns_among(parties).values()
            named |= {Advertiser.key_for(each.advertiser or "") for each in campaigns}
            kinds = {Campaign, *map(type, parties)}  # a table has no way to name advertisers
            others = (
                each for each in live.values() if each.key not in named and type(each) in kinds
            )
            deletions = [Wish(party, deleted=True) for party in others] if prune else []
            return [*map(Wish, parties), *deletions]

        return await self._edit(wishes, author, dry_run)

    async def apply_at_start(self, parties: Sequence[Party]) -> list[Change]:
        """Take up what has changed in the file since the last start, and keep all other edits."""

        def wish(filed: Party, entry: Entry | None) -> Wish:
            if entry is None or entry.unreadable:
                return Wish(filed, filed=filed)
            stays_deleted = entry.deleted and filed == entry.filed
            return Wish(merge_file(entry.party, entry.filed, filed), stays_deleted, filed)

        return await self._edit(lambda known: [wish(p, known.get(p.key)) for p in parties])

    async def patch(
        self, kind: type[Party], id: str, changes: Mapping[str, object], author: Author
    ) -> None:
        def wishes(known: Known) -> list[Wish]:
            author.check(known, kind, id)
            if (entry := _existing(known, kind, id)).unreadable:
                raise EditConflictError(
                    f"id: {kind_of(kind)} {id!r} cannot be read; replace it whole, or delete it"
                )
            return [Wish(entry.party.with_changes(changes))]

        await self._edit(wishes, author)

    async def delete(self, kind: type[Party], id: str, author: Author) -> None:
        await self._catalog.refresh()
        author.check(self._catalog.by_key, kind, id)
        key = _existing(self._catalog.by_key, kind, id).party.key

        def wishes(known: Known) -> list[Wish]:
            if not known[key].deleted:  # by this very edit, if its answer was lost
                author.check(known, kind, id)
            return [Wish(known[key].party, deleted=True)]

        await self._edit(wishes, author)

    async def _edit(
        self, wishes: Callable[[Known], list[Wish]], author: Author = _A_FILE, dry_run: bool = False
    ) -> list[Change]:
        """`wishes` is asked again whenever someone else's edit gets in first.

        Checking long lists of values takes a while, and is left to a thread while decisions go on.
        """
        async with self._editing:
            for _ in range(_MAX_ROUNDS):
                await self._catalog.refresh()
                last, before = self._catalog.version, dict(self._catalog.by_key)
                version = next_version(last)
                wished = await asyncio.to_thread(wishes, before)
                entries = await self._entries(wished, before, version)
                _check_together(entries, before)
                now = self._ledger.clock()
                entries = await asyncio.to_thread(_to_store, entries, before, now, author)
                if not dry_run and any(entry.number >= len(before) for entry in entries):
                    await self._make_numbers_safe()
                if dry_run or not entries or await commit(self._catalog, last, version, entries):
                    break
                await asyncio.sleep(random.uniform(0, 0.02))
            else:
                raise StoreError("the campaigns are being edited too often at once; try again")
            if not dry_run:
                await self._catalog.refresh()
                await self._spread([entry.number for entry in entries])
        changes = (Change(_shown(before.get(e.party.key)), _shown(e)) for e in entries)
        return [change for change in changes if change.before != change.after]

    async def _make_numbers_safe(self) -> None:
        """A failover may have lost campaigns, whose numbers must not go to new ones. Putting them
        back changes the catalog's version, so the edit is then worked out again."""
        home = self._ledger.home
        if home.check:
            await home.check()
        try:
            await make_sound(self._catalog, home)
        except UnreachableError as error:
            raise NotCreatedError(f"no campaign can be created just now: {error}") from None

    async def _entries(self, wishes: list[Wish], known: Known, version: int) -> list[Entry]:
        """The entries that the wishes change."""
        now = self._ledger.clock()
        entries, edited, free_number = [], [], len(known)
        for party, deleted, filed in wishes:
            if entry := known.get(party.key):
                filed = filed or entry.filed
                wished = replace(entry, party=party, deleted=deleted, filed=filed, unreadable=None)
                edited += [wished] if wished != entry else []
            else:
                origin = PlanOrigin(now)
                entries.append(
                    Entry(free_number, party, now, origin, version, version, filed=filed)
                )
                free_number += 1
        if edited:
            balances = await read_balances(self._ledger, [e.number for e in edited], partial=True)
            for entry in edited:
                before = known[entry.party.key]
                origin = _origin(before, entry, balances[entry.number], now)
                # A deleted campaign's bids are not counted either.
                if changes_audience(before.party, entry.party) or (before.deleted > entry.deleted):
                    entry = replace(entry, targeted_at=now)
                entries.append(replace(entry, origin=origin, edited_in=version))
        return entries

    async def _spread(self, numbers: list[int]) -> None:
        others = self._ledger.shards[1:]
        updates = (update_terms(self._catalog, shard) for shard in others)
        results = await asyncio.gather(*updates, return_exceptions=True)
        for result in results:
            if isinstance(result, BaseException):
                saved = "the edit is saved" if numbers else "nothing had to change"
                raise PartlyBoundError(
                    f"{saved}, but not every shard has the campaigns yet: {result}"
                )
        if others and numbers:
            await rebalance(self._catalog, numbers, self._ledger.shards)


def _existing(known: Known, kind: type[Party], id: str) -> Entry:
    entry = known.get(kind.key_for(id))
    if entry is None or entry.deleted or type(entry.party) is not kind:
        raise UnknownCampaignError(f"id: there is no {kind_of(kind)} {id!r}")
    return entry


def _check_together(entries: list[Entry], known: Known) -> None:
    after = {**known, **{entry.party.key: entry for entry in entries}}.values()
    live = [entry.party for entry in after if not entry.deleted]
    advertisers = {each.id for each in live if isinstance(each, Advertiser)}
    campaigns = campaigns_among(live).values()
    for entry in entries:
        party = entry.party
        if entry.deleted and isinstance(party, Advertiser):
            if own := next((each for each in campaigns if each.advertiser == party.id), None):
                raise EditConflictError(
                    f"id: advertiser {party.id!r} still has campaigns, such as {own.id!r}"
                )
        elif not entry.deleted and isinstance(party, Campaign):
            try:
                party.check_schedule(entry.created_at)
                if party.advertiser and party.advertiser not in advertisers:
                    unknown = describe_unknown("advertiser", party.advertiser, advertisers)
                    raise InputError(f"advertiser: {unknown}")
            except InputError as error:
                raise InputError(f"{error} (campaign {party.id!r})") from None


def _to_store(entries: list[Entry], known: Known, now: float, author: Author) -> list[Entry]:
    stored = []
    for entry in entries:
        before = known.get(entry.party.key)
        stored.append(_with_instalments(_noted(entry, before, now, author), before, now))
        stored[-1].check_stored_form()
    return stored


def _noted(entry: Entry, before: Entry | None, now: float, author: Author) -> Entry:
    """With the edit in its history."""
    changes: list[tuple[str, object, object]] = [("created", False, True)]
    if before:
        changed = entry.party.changes_from(before.party)
        changes = [
            (name, *in_brief(getattr(before.party, name), it)) for name, it in changed.items()
        ]
        changes += [("deleted", before.deleted, entry.deleted)] * (before.deleted != entry.deleted)
    edits = (*entry.edits, *(Edit(now, author.source, *change, author.name) for change in changes))
    # Reports need the amounts of the past. The first edit of each hour tells what came before it.
    dropped = (edit for edit in edits[:-KEPT_EDITS] if edit.field in AMOUNTS)
    firsts: dict[tuple[str, float], Edit] = {}
    for edit in (*entry.older_budgets, *dropped):
        firsts.setdefault((edit.field, edit.time // HOUR), edit)
    older_budgets = tuple(firsts.values())[-_KEPT_BUDGETS:]
    return replace(entry, edits=edits[-KEPT_EDITS:], older_budgets=older_budgets)


def _with_instalments(entry: Entry, before: Entry | None, now: float) -> Entry:
    if fee_terms(_shown(entry)) == fee_terms(_shown(before)):
        return entry
    instalments = after_edit(entry.instalments, _shown(entry), entry.created_at, now)
    return replace(entry, instalments=instalments)


def _shown(entry: Entry | None) -> Party | None:
    return None if entry is None or entry.deleted else entry.party


def _origin(before: Entry, after: Entry, balance: Balance, now: float) -> PlanOrigin:
    old, new = before.party, after.party
    if isinstance(old, Campaign) and "unit" in new.changes_from(old) and balance.committed:
        raise EditConflictError(
            f"unit: campaign {new.id!r} has already spent or holds {old.unit}; "
            "give the new campaign another id"
        )
    if before.deleted == after.deleted and not needs_new_plan(old, new):
        return before.origin
    today = day_at(now, old.timezone).number
    return PlanOrigin(now, balance.committed, balance.committed_on(today))
