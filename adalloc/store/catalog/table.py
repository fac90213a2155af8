"""The rules' table as the store has it now, for those that keep no copy of the ledger."""

from collections.abc import Sequence

from adalloc.core.pacing.plan import Prices
from adalloc.core.pacing.table import CampaignTable
from adalloc.store.catalog.entry import Entry
from adalloc.store.ledger.accounts import read_balances
from adalloc.store.ledger.ledger import Ledger

_ACCOUNTS_IN_A_READ = 500


async def bring_up_to_date(
    table: CampaignTable, ledger: Ledger, entries: Sequence[Entry], prices: Prices, now: float
) -> None:
    """Give a table of these entries their plan, their spend and what they have learned."""
    table.apply_plan(prices, now)
    table.rows["known"][[entry.number for entry in entries if entry.deleted]] = False
    today = table.day_numbers
    for first in range(0, len(table), _ACCOUNTS_IN_A_READ):
        numbers = range(first, min(first + _ACCOUNTS_IN_A_READ, len(table)))
        # Without a dead shard's spend, budgets would look larger than they are. So all count.
        for number, balance in (await read_balances(ledger, numbers)).items():
            table.rows["flight"]["committed"][number] = balance.committed
            table.rows["day"]["committed"][number] = balance.committed_on(today[number])
            for name in ("held", "ended", "billed", "clicks", "clickable"):
                table.rows[name][number] = balance.total(name)
    table.learn_rates()
