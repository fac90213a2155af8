"""A seeded synthetic month of a small publisher: deals at flat rates, and an exchange for the rest.

Each request is for one section of the site, on one kind of device, from one country. Sections have
their own hours and days. A deal has a stored rate, targets some of these, and is booked so that all
can be met. Only the exchange's bid is posted.
The exception is one guarantee, which is sold more of the podcasts than there are.
"""

from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import compress, product
from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Bools, Floats
from adalloc.core.campaigns.attributes import pack_attributes
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.durations import DAY, HOUR, WEEK
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.traffic.impressions import Impressions, as_texts
from replay.synthetic.hour import scattered

FIRST_DAY = datetime(2026, 2, 2, tzinfo=UTC).timestamp()  # a Monday
DAYS = 28


class _Section(NamedTuple):
    size: float
    peak_hour: float
    weekend: float  # its traffic then, over a working day's
    cpm: float


_SECTIONS = {
    "news": _Section(0.34, 9, 0.8, 6),
    "sport": _Section(0.22, 19, 1.7, 8),
    "business": _Section(0.12, 11, 0.4, 18),
    "food": _Section(0.14, 17, 1.3, 9),
    "travel": _Section(0.10, 21, 1.4, 12),
    "motoring": _Section(0.06, 20, 1.1, 14),
    "podcasts": _Section(0.02, 8, 0.7, 22),
}
_PRODUCTS = {
    "news": ["Mobile plans", "Home broadband", "Energy tariff", "Charity appeal", "Opticians",
             "Furniture sale", "Language course", "Cinema release"],
    "sport": ["Running shoes", "Season tickets", "Sports drink", "Gym membership", "Bicycles",
              "Match streaming", "Fitness watch"],
    "business": ["Business account", "Cloud backup", "Office space", "Pension plan",
                 "Payroll software", "Trade fair"],
    "food": ["Grocery delivery", "Coffee beans", "Kitchen knives", "Meal kits", "Olive oil",
             "Cookery school", "Tea range"],
    "travel": ["City breaks", "Rail pass", "Ski holidays", "Travel insurance", "Summer flights",
               "Luggage"],
    "motoring": ["Electric cars", "Car insurance", "Winter tyres", "Used cars", "Van leasing",
                 "Home charger"],
}  # fmt: skip
_DEVICES, _COUNTRIES = np.array([0.65, 0.35]), np.array([0.4, 0.35, 0.25])
_ATTRIBUTES = {
    "section": list(_SECTIONS),
    "device": ["mobile", "desktop"],
    "country": ["DE", "AT", "CH"],
}
_FLIGHT_DAYS = [5, 7, 10, 14, 21, 28]
_EXCHANGE_CPM, _EXCHANGE_SPREAD = 3.0, 0.9  # its median, and the deviation of its logarithm
_SPONSORED_SHARE, _SPONSOR_CPM = 0.1, 25.0
_OVERBOOKED = 1.4
_PODCASTS = list(_SECTIONS).index("podcasts")
_SOLD_SHARE = 0.75  # of the busiest section, on its busiest day
_VISITS_PER_USER = 6


class SyntheticMonth:
    def __init__(self, impressions: int, seed: int = 0, start: float = FIRST_DAY) -> None:
        """`impressions` is for the four weeks, and `start` a Monday's midnight in UTC."""
        self.start = start
        self._per_day, self._seed = impressions / DAYS, seed
        random = np.random.default_rng(seed)
        self._names = [name for names in _PRODUCTS.values() for name in names]
        count = len(self._names)
        home = np.repeat(np.arange(len(_PRODUCTS)), [len(each) for each in _PRODUCTS.values()])
        self._sections = random.random((count, len(_SECTIONS))) < 0.15
        self._sections[np.arange(count), home] = True
        self._sections[:, _PODCASTS] = False
        self._devices = _some_of(random, count, len(_DEVICES))
        self._countries = _some_of(random, count, len(_COUNTRIES))
        cpm = np.array([section.cpm for section in _SECTIONS.values()])[home]
        self._cpm = np.round(cpm * random.choice([0.75, 1, 1, 1.25], count) * 2) / 2
        self._days = random.choice(_FLIGHT_DAYS, count)
        self._first_day = random.integers(0, DAYS - self._days + 1)
        self._goals = self._book(random.uniform(0.3, 1, count))

    def campaigns(self) -> list[Campaign]:
        """One deal in three has a budget in money, the rest are guaranteed. A fifth have a cap."""
        deals = []
        for number, name in enumerate(self._names):
            start = self.start + self._first_day[number] * DAY
            goal, in_money = self._goals[number], _in_money(number)
            budget = _round_figure(goal * self._cpm[number] / 1000 if in_money else goal)
            fields = {
                "id": name.lower().replace(" ", "-"),
                "name": name,
                "budget": budget,
                "guaranteed": not in_money,
                "unit": "money" if in_money else "impressions",
                "start": datetime.fromtimestamp(start, UTC),
                "end": datetime.fromtimestamp(start + self._days[number] * DAY, UTC),
                "frequency_caps": ["3/24h"] if number % 5 == 4 else [],
                "cpm": float(self._cpm[number]),
                "targeting": self._targeting(number),
            }
            deals.append(Campaign.parse(fields))
        month = {
            "start": datetime.fromtimestamp(self.start, UTC),
            "end": datetime.fromtimestamp(self.start + DAYS * DAY, UTC),
        }
        podcasts = _SECTIONS["podcasts"].size * self._per_day * DAYS
        goal = {"budget": _round_figure(_OVERBOOKED * podcasts), "unit": "impressions"}
        on_podcasts = {"cpm": _SECTIONS["podcasts"].cpm, "targeting": {"section": "podcasts"}}
        on_sport = {
            "cpm": _SPONSOR_CPM,
            "targeting": {"section": "sport"},
            "share": _SPONSORED_SHARE,
            "per_page": "all",
        }
        others = [
            {"id": "audiobooks", "name": "Audiobooks", "guaranteed": True, **goal}
            | on_podcasts
            | month,
            {"id": "sport-sponsor", "name": "Sport sponsor"} | on_sport | month,
            {"id": "exchange", "name": "Ad exchange", "per_page": "all"},
        ]
        return [*deals, *map(Campaign.parse, others)]

    def question(self) -> str:
        """For `adalloc forecast`: one more deal, for the first two weeks."""
        last_day = datetime.fromtimestamp(self.start + 13 * DAY, UTC).date()
        goal = _round_figure(_SECTIONS["sport"].size * self._per_day * 14 / 3)
        return (
            "campaigns:\n- {id: spring, cpm: 7, targeting: {section: sport}, guaranteed: true,\n"
            f"   unit: impressions, budget: {goal:.0f}, end: {last_day}}}\n"
        )

    def minute(self, now: float) -> Impressions:
        random, (day, in_day) = np.random.default_rng(int(now)), divmod(now - self.start, DAY)
        counts = random.poisson(self._per_day * _traffic(int(day))[int(in_day // HOUR)] / 60)
        section = random.permutation(np.repeat(np.arange(len(counts)), counts))
        return self._requests(random, np.full(len(section), now), section)

    def blocks(self, first_day: int, days: int) -> Iterator[Impressions]:
        """A day at a time. Day 0 is the month's first, and earlier days are for training."""
        for day in range(first_day, first_day + days):
            random = np.random.default_rng([self._seed, day + 1000])
            counts = random.poisson(self._per_day * _traffic(day))
            hour, section = np.divmod(
                np.repeat(np.arange(counts.size), counts.ravel()), len(_SECTIONS)
            )
            time = self.start + day * DAY + (hour + random.random(len(hour))) * HOUR
            order = np.argsort(time)
            yield self._requests(random, time[order], section[order])

    def _requests(
        self, random: np.random.Generator, time: Floats, section: np.ndarray
    ) -> Impressions:
        users = max(int(self._per_day * WEEK / DAY / _VISITS_PER_USER), 1)
        visitor = (users * random.random(len(time)) ** 2).astype(np.int64)
        device = random.choice(len(_DEVICES), len(time), p=_DEVICES)
        country = random.choice(len(_COUNTRIES), len(time), p=_COUNTRIES)
        cpm = _EXCHANGE_CPM * random.lognormal(0, _EXCHANGE_SPREAD, len(time))
        value = np.ceil(cpm * NANOS_PER_UNIT / 1000).astype(np.int64)
        audiences = [
            dict(zip(_ATTRIBUTES, each, strict=True)) for each in product(*_ATTRIBUTES.values())
        ]
        audience = (section * len(_DEVICES) + device) * len(_COUNTRIES) + country
        return Impressions(
            offsets=np.arange(len(time) + 1),
            campaign=np.full(len(time), len(self._names) + 2, np.int32),  # the exchange
            value=value,
            cost=value,
            user=scattered(visitor),
            time=time,
            floor=np.zeros(len(time), np.int64),
            attributes=as_texts([*map(pack_attributes, audiences)])[audience],
        )

    def _targeting(self, deal: int) -> dict[str, list[str]]:
        wanted = self._sections[deal], self._devices[deal], self._countries[deal]
        pairs = zip(_ATTRIBUTES.items(), wanted, strict=True)
        return {name: [*compress(values, own)] for (name, values), own in pairs if not own.all()}

    def _book(self, appetite: Floats) -> Floats:
        """Each deal takes a fixed share of what it targets, and no audience is ever oversold."""
        day = np.arange(DAYS)
        runs = (self._first_day[:, None] <= day) & (day < (self._first_day + self._days)[:, None])
        targets = np.einsum(
            "cd,cs,cv,cr->cdsvr", runs, self._sections, self._devices, self._countries
        )
        wanted = np.einsum("c,cdsvr->dsvr", appetite, targets.astype(np.float64))
        share = _SOLD_SHARE * appetite / np.maximum((targets * wanted).max(axis=(1, 2, 3, 4)), 1)
        by_section = np.array([_traffic(each).sum(axis=0) for each in range(DAYS)]) * self._per_day
        supply = np.einsum("ds,v,r->dsvr", by_section, _DEVICES, _COUNTRIES)
        return np.asarray(share * (targets * supply).sum(axis=(1, 2, 3, 4)))


def _traffic(day: int) -> Floats:
    """By hour and section, as shares of a mean day."""
    size, peak_hour, weekend, _ = np.array(list(_SECTIONS.values())).T
    hours = np.arange(24)[:, None] + 0.5
    awake = 0.15 + np.clip(np.sin((hours - 5) * np.pi / 20), 0, None)
    by_hour = awake * (1 + 0.6 * np.cos((hours - peak_hour) * np.pi / 12))
    by_day = (weekend if day % 7 >= 5 else 1) * 7 / (5 + 2 * weekend)
    return np.asarray(by_hour / by_hour.sum(axis=0) * size * by_day)


def _some_of(random: np.random.Generator, deals: int, kinds: int) -> Bools:
    """Most deals take every kind, and the others one."""
    chosen = random.integers(0, kinds, deals)[:, None] == np.arange(kinds)
    return np.asarray(chosen | (random.random(deals) < 0.7)[:, None])


def _in_money(number: np.ndarray | int) -> Bools:
    return np.asarray(number % 3 == 2)


def _round_figure(amount: float) -> float:
    """Down to two significant digits, as deals are signed."""
    step = 10.0 ** (np.floor(np.log10(max(amount, 1))) - 1)
    return float(max(round(amount // step * step), 1))
