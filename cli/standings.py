"""Where each campaign stands, as the service would say, read from the store alone."""

import asyncio
from collections import Counter
from typing import Any

from adalloc.core.campaigns.parties import Advertiser, Party
from adalloc.core.money import to_units
from adalloc.core.pacing.table import CampaignTable
from adalloc.core.rules.rule import Rule
from adalloc.store.catalog.catalog import Catalog
from adalloc.store.catalog.table import bring_up_to_date
from adalloc.store.ledger.accounts import read_balances
from adalloc.store.ledger.ledger import Ledger
from adalloc.store.pricing.prices import read_prices
from adalloc.store.pricing.traffic import read_curve
from cli.settings import Settings
from cli.store import open_store
from service.http.alarms import Scene
from service.http.standing import standings

_SHOWN = ("spent", "held", "revenue", "impressions", "state", "alarm")


def read_standings(settings: Settings) -> list[tuple[Party, dict[str, Any]]]:
    async def read() -> list[tuple[Party, dict[str, Any]]]:
        with open_store(settings) as store:
            async with store.ledger_to_read() as ledger:
                return await _standings(ledger, settings.service_rule())

    return asyncio.run(read())


async def _standings(ledger: Ledger, rule: Rule) -> list[tuple[Party, dict[str, Any]]]:
    await (catalog := Catalog(ledger)).refresh()
    if not (live := list(catalog.live())):
        return []
    entries = [entry for _, entry in sorted(catalog.by_number.items())]
    curve, prices, now = await read_curve(ledger), await read_prices(ledger), ledger.clock()
    table = CampaignTable(curve.at(now) if curve else None)
    table.define({entry.number: (entry.party, entry.origin) for entry in entries}, now)
    await bring_up_to_date(table, ledger, entries, prices, now)
    balances, found = await read_balances(ledger), []
    views = standings(Scene(table, entries, prices, now), rule, live, balances)
    fees = Counter[str | None]()
    for instalment in (each for entry in entries for each in entry.instalments):
        fees[instalment.advertiser] += instalment.earned_before(now)
    for entry, view in zip(live, views, strict=True):
        if isinstance(entry.party, Advertiser):
            view["revenue"] = to_units(balances[entry.number].total("revenue") + fees[view["id"]])
        found.append((entry.party, entry.party.fields | {n: view[n] for n in _SHOWN if n in view}))
    return found
