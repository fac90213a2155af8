"""The synthetic markets as files that `adalloc replay` and `adalloc price` read."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from adalloc.core.campaigns.attributes import unpack_attributes
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.traffic.impressions import Impressions
from adalloc.files.campaigns.reading import format_campaigns
from adalloc.files.mapping import ATTRIBUTE
from replay.synthetic.hour import SyntheticMarket
from replay.synthetic.month import DAYS, SyntheticMonth

_SCHEMA = pa.schema(
    {
        "impression_id": pa.int64(),
        "campaign_id": pa.dictionary(pa.int32(), pa.string()),
        "value": pa.float64(),
        "user_id": pa.dictionary(pa.int32(), pa.string()),
        "timestamp": pa.timestamp("us", "UTC"),
    }
)


def write_market(market: SyntheticMarket, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    campaigns = market.campaigns()
    for name, listed in {"campaigns": campaigns, "campaigns-capped": market.campaigns(1.0)}.items():
        (folder / f"{name}.csv").write_text(format_campaigns(listed, "csv"), encoding="utf-8")
    ids = [campaign.id for campaign in campaigns]
    _write_log(market.blocks(0), ids, folder / "train.parquet")
    _write_log(market.blocks(1), ids, folder / "impressions.parquet")


def write_month(month: SyntheticMonth, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    campaigns = month.campaigns()
    (folder / "campaigns.csv").write_text(format_campaigns(campaigns, "csv"), encoding="utf-8")
    ids = [campaign.id for campaign in campaigns]
    (folder / "new-deal.yaml").write_text(month.question(), encoding="utf-8")
    _write_log(month.blocks(-7, 7), ids, folder / "train.parquet")
    _write_log(month.blocks(0, DAYS), ids, folder / "impressions.parquet")


def _write_log(blocks: Iterable[Impressions], campaign_ids: list[str], path: Path) -> None:
    written = 0
    with ExitStack() as stack:
        writer = None
        for block in blocks:
            owner = np.repeat(np.arange(len(block), dtype=np.int32), block.bid_counts)
            users = [f"u{user % 2**64:x}" for user in block.user.tolist()]
            columns = [
                written + owner.astype(np.int64),
                pa.DictionaryArray.from_arrays(block.campaign, campaign_ids),
                block.value / NANOS_PER_UNIT,
                pa.DictionaryArray.from_arrays(owner, users),
                np.rint(block.time * 1e6).astype(np.int64)[owner],
            ]
            table = pa.table(columns, schema=_SCHEMA)
            attributes = [*map(unpack_attributes, block.texts)]
            for name in attributes[0] if attributes else ():
                values = pa.array([each[name][0].decode() for each in attributes]).take(owner)
                table = table.append_column(ATTRIBUTE + name.decode(), values)
            if len(block):
                writer = writer or stack.enter_context(pq.ParquetWriter(path, table.schema))
                writer.write_table(table)
            written += len(block)
