"""The rows and closed lists that Python and Lua exchange. `scripts.py` hands Lua their names.

Accounts, answers, holds and delivery are stored, and so are part of the stored format.
"""

from enum import IntEnum
from typing import Literal, NamedTuple

import msgspec

from adalloc.store.layout import Byte, Bytes8, Bytes16, Layout, Money, Real, Whole


class Account(NamedTuple):
    """A campaign's or an advertiser's money on one shard. Amounts are nano-units."""

    number: Whole
    sequence: Whole = 0
    day: Whole = 0
    impressions: Whole = 0
    fence: Whole = 0  # the round of `catalog/slices.py` that has claimed it
    quarter: Real = 0  # the latest with any delivery, as in `PastQuarter`
    quarter_impressions: Whole = 0
    # These three repeat the terms, to spare a charge reading them.
    open_from: Real = 0
    open_until: Real = 0
    caps: Whole = 0
    slice: Money = 0  # this shard's part of the budget
    spent: Money = 0
    held: Money = 0
    day_slice: Money = 0
    day_committed: Money = 0
    wanted: Money = 0  # the last cost that a slice was too small for
    revenue: Money = 0
    unbilled: Money = 0
    quarter_spent: Money = 0
    quarter_revenue: Money = 0
    # Format 1 ends here.
    advertiser: Whole = 0  # one more than its number, and zero for none; repeats the terms
    # The part of `held`, and of `day_committed`, that is only an estimate of events to come.
    estimated: Money = 0
    day_estimated: Money = 0
    # Format 2 ends here. Decisions whose outcome is known, and how much of them was billed: a
    # hold of 4 that is settled at 1 counts 0.25. Both fade with their age, last at `faded_at`.
    ended: Real = 0
    billed: Real = 0
    faded_at: Real = 0
    counts_impressions: Whole = 0  # repeats the terms; format 3 had another flag here
    clickable: Whole = 0  # impressions whose clicks would be reported
    clicks: Whole = 0
    # Format 3 ends here.
    quarter_clicks: Whole = 0
    quarter_payer: Whole = 0
    day_shift: Whole = 0  # how far changes of its time zone have moved `day`

    def pack(self) -> bytes:
        return ACCOUNT.pack(self)


class PastQuarter(NamedTuple):
    """A quarter of an hour. Format 1 has whole ones, which read as their first quarters.

    A campaign has one for each payer and creative. In the store, the creative's id follows it.
    """

    quarter: Real  # its start, in hours since the epoch
    number: Whole
    impressions: Whole
    spent: Money
    revenue: Money
    # Format 3 ends here.
    clicks: Whole = 0
    payer: Whole = 0  # one more than the advertiser's number, or the campaign's own; 0 is unknown


class Offer(NamedTuple):
    """The head of a charge. Its candidates follow, best first, and then their `Showing`s."""

    attempt: Bytes16
    fingerprint: Bytes8
    revision: Real  # of the shard, as the ranking knew it
    has_user: Byte
    hold: Byte
    on_page: Byte
    has_more: Byte
    fallback: Byte  # the `Outcome` if all candidates are refused and none is left
    candidates: Whole  # how many


Parts = tuple[int, int]  # units and nanos


class Showing(NamedTuple):
    """What a candidate would show, and what a click on it would cost.

    It is two MessagePack values end to end, which Lua reads without making a table.
    """

    creative: str | Literal[False] = False  # empty for none, and False without creatives or a cpc
    cpc: Parts | Literal[False] = False

    def pack(self) -> bytes:
        return b"".join(map(msgspec.msgpack.encode, self))


class OnPage(IntEnum):
    """A charge's place among the slots of a `distinct` batch that share its call."""

    NO = 0
    FIRST = 1
    LATER = 2


class Candidate(NamedTuple):
    number: Whole
    value: Money
    cost: Money
    # The committed amounts, in nano-units, past which the flight's and the day's brake refuse it.
    brake: Real
    day_brake: Real
    price: Real
    score: Real


class Answer(NamedTuple):
    """The head of a decision. The winning candidate follows, if any, and then its creative."""

    outcome: Byte
    attempt: Bytes16
    fingerprint: Bytes8
    time: Real
    day: Whole
    booked: Byte  # a `Booked`


class Booked(IntEnum):
    """How a win went into the books."""

    PAID = 0
    HELD = 1
    SHOWN = 2  # and free until it is clicked


class HoldState(IntEnum):
    SETTLED = 1  # its ad was shown
    CANCELLED = 2
    LAPSED = 3


class Billing(IntEnum):
    IMPRESSION = 0  # the only one whose hold is no estimate
    EVENT = 1
    CLICK = 2


class AdTerms(NamedTuple):
    """What an ad was served under, besides its amounts and its advertiser. No edit changes them."""

    billing: Billing
    counts_impressions: bool
    # These two are left out where its campaign had neither creatives nor a cpc.
    creative: str | None = None
    cpc: Parts | Literal[False] = False


class Hold(NamedTuple):
    """An ad of which more may be heard: a hold, or one that was shown at once and pays for a click.

    It is a MessagePack list, since there are many and most of their numbers are small.
    Each `_in` is the shard's sequence at the time. A backup goes by them.
    """

    number: int
    value: Parts
    cost: Parts
    time: float
    day: int  # less the account's `day_shift`
    lapses: float
    user: str  # its hash, in hexadecimal
    opened_in: int = 0
    terms: AdTerms | bool = False  # up to format 3, only whether it is an estimate
    advertiser: tuple[int, int, Parts] | Literal[False] = False  # its number, its day and its bill
    state: HoldState | None = None
    ended_in: int = 0
    revived_in: int = 0  # by being shown after it had lapsed
    # Left out where it was billed by impression, as held, and not clicked.
    charged: Parts | None = None
    unbilled: Parts = (0, 0)
    asked_value: Parts | Literal[False] | None = None
    clicked_in: int = 0  # in format 3, 2 after a click and 1 after an impression's notice
    priced_in: int = 0  # where that can come after it is shown

    @property
    def is_estimate(self) -> bool:
        return self.terms if isinstance(self.terms, bool) else bool(self.terms.billing)


class Update(NamedTuple):
    """A shard's counters, and the accounts that have changed since a worker last asked."""

    catalog_version: int = 0
    revision: int = 0  # grows whenever a campaign that could not win may now be able to
    sequence: int = 0  # grows whenever an account changes
    decisions: int = 0
    prices_version: int = 0
    curve_version: int = 0
    holds_due: int = 0
    slices_short: int = 0
    accounts: bytes = b""
    is_editing: int = 0
    is_extending: int = 0  # see `ledger/caps.py`
    epoch: int = 0


class EditStep(IntEnum):
    OVERTAKEN = 0
    DONE = 1
    AGAIN = 2


class Limit(IntEnum):
    SCORES_IN_AN_HOUR = 2**24  # a quarter of it is room for as many campaigns
    ARGUMENTS = 4000  # of a command in a script. Lua's `unpack` fails at 8,000


class Undecided(IntEnum):
    """Why a charge got no answer."""

    NEEDS_MORE = 1  # every candidate was refused, and the caller has others
    STALE = 2  # it was ranked before an edit, or before money came back
    CONFLICT = 3  # its impression was decided for another request
    GIVEN_BACK = 4
    UNAVAILABLE = 5  # the store did not reply in time


ACCOUNT = Layout(Account)
PAST_QUARTER = Layout(PastQuarter)
OFFER = Layout(Offer)
CANDIDATE = Layout(Candidate)
ANSWER = Layout(Answer)
