"""Campaign files: YAML, JSON, CSV or .xlsx."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.parties import Advertiser, Party
from adalloc.core.errors import InputError
from adalloc.files.campaigns.export import format_campaigns as format_campaigns
from adalloc.files.campaigns.fields import CampaignParser, at_its_line
from adalloc.files.campaigns.rows import TOTAL, campaign_rows
from adalloc.files.documents.formats import format_of
from adalloc.files.documents.json_document import parse_json
from adalloc.files.documents.records import Record, Table
from adalloc.files.documents.text import read_text
from adalloc.files.documents.yaml_document import parse_yaml
from adalloc.files.mapping import ORDER, OUR_OWN, Dialect
from adalloc.files.problems import LineError, naming, quote, reading
from adalloc.files.tables.header import Columns
from adalloc.files.tables.reading import read_table

_COLUMNS = Columns(
    ("id",), tuple(name for name in Campaign.model_fields if name != "id"), "campaigns"
)
DOCUMENT_PARSERS = {"json": parse_json, "yaml": parse_yaml}
_FLOATED = re.compile(r"[0-9]+\.0")  # as pandas writes a column of whole numbers that has a gap


class Filed(NamedTuple):
    """A campaign or an advertiser, with only the fields that its file gives."""

    kind: type[Party]
    fields: dict[str, object]
    columns: Collection[str]  # those too that it leaves blank
    path: Path
    record: Record
    timezone: str | None  # of a mapping

    @property
    def id(self) -> str:
        return str(self.fields.get("id"))

    def as_party(self, base: Party | None = None) -> Party:
        """The other fields are those of `base`, or else have their defaults."""
        zone = self.fields.get("timezone") or self.timezone
        fields = self.fields | {"timezone": zone} if zone else self.fields
        with self.at_its_place():
            return base.with_changes(fields) if base else self.kind.parse(fields)

    @contextmanager
    def at_its_place(self) -> Iterator[None]:
        """Names the file and the line in an InputError of the block."""
        with naming(self.path), at_its_line(self.record):
            yield


def read_campaigns(path: Path, dialect: Dialect = OUR_OWN) -> list[Party]:
    """The campaigns in file order, and then any advertisers. Raises InputError."""
    return [each.as_party() for each in read_filed(path, dialect)]


def read_filed(path: Path, dialect: Dialect = OUR_OWN) -> list[Filed]:
    with reading(path):
        if parse_document := DOCUMENT_PARSERS.get(format_of(path)):
            if dialect.columns:
                raise InputError(
                    "a mapping's `columns` are for CSV and .xlsx; YAML and JSON have our own fields"
                )
            tables = _lists(parse_document(read_text(path, dialect.encoding, dialect.note)))
            whole = Table([record for table in tables.values() for record in table.records])
            parser = CampaignParser(whole, is_document=True, dialect=dialect)
            parts = (_file_all(*each, parser, path, dialect) for each in tables.items())
            return list(chain.from_iterable(parts))
        optional = (*_COLUMNS.optional, *dialect.columns.keys() & {ORDER})
        table = read_table(path, replace(_COLUMNS, optional=optional, dialect=dialect))
        table = campaign_rows(table, dialect)
        parser = CampaignParser(table, is_document=False, dialect=dialect)
        campaigns = _file_all(Campaign, table, parser, path, dialect)
        if _ends_in_total(campaigns):
            raise LineError(table.records[-1].line, "is a row of totals, not a campaign; remove it")
        if floated := next((each.id for each in campaigns if _FLOATED.fullmatch(each.id)), None):
            dialect.note(
                f"has the id {quote(floated)}, which is text. Bids for {quote(floated[:-2])} will "
                "not reach it; if that was meant, save the column as whole numbers"
            )
        return campaigns


def _lists(document: object) -> dict[type[Party], Table]:
    campaigns, advertisers = document, None
    if isinstance(document, Record):
        document.refuse_unknown(["campaigns", "advertisers"])
        advertisers = document.fields.get("advertisers")
        campaigns = document.fields.get("campaigns", advertisers and [])
    return {
        Campaign: listed(campaigns, "campaign", Campaign.field_names()),
        Advertiser: listed(
            [] if advertisers is None else advertisers, "advertiser", Advertiser.field_names()
        ),
    }


def listed(entries: object, kind: str, fields: list[str]) -> Table:
    if not isinstance(entries, list):
        raise InputError(f"needs a list under '{kind}s'")
    for number, entry in enumerate(entries, 1):
        if not isinstance(entry, Record):
            raise InputError(f"{kind} {number} must have named fields, such as 'id'")
        entry.refuse_unknown(fields)
    return Table(entries)


def _file_all(
    kind: type[Party], table: Table, parser: CampaignParser, path: Path, dialect: Dialect
) -> list[Filed]:
    filed = []
    line_of_id: dict[str, int] = {}
    for record in table.records:
        fields, line = parser.fields_of(record), record.line_of("id")
        filed.append(Filed(kind, fields, table.columns or fields, path, record, dialect.timezone))
        if (id := filed[-1].id) in line_of_id and "id" in fields:
            raise LineError(line, f"id: {quote(id)} is already used on line {line_of_id[id]}")
        line_of_id[id] = line
    return filed


def _ends_in_total(campaigns: list[Filed]) -> bool:
    if len(campaigns) < 2 or not TOTAL.fullmatch(campaigns[-1].id):
        return False
    for name in ("budget", "daily_budget"):
        *others, last = (each.fields.get(name) for each in campaigns)
        if last == sum(each for each in others if isinstance(each, Decimal)):
            return True
    return False
