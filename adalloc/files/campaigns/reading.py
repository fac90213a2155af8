"""Campaign files: YAML, JSON, CSV or .xlsx."""

import re
from dataclasses import replace
from pathlib import Path

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.parties import Advertiser, Party
from adalloc.core.errors import InputError
from adalloc.files.campaigns.export import format_campaigns as format_campaigns
from adalloc.files.campaigns.fields import CampaignParser
from adalloc.files.campaigns.rows import TOTAL, campaign_rows
from adalloc.files.documents.formats import format_of
from adalloc.files.documents.json_document import parse_json
from adalloc.files.documents.records import Record, Table
from adalloc.files.documents.text import read_text
from adalloc.files.documents.yaml_document import parse_yaml
from adalloc.files.mapping import ORDER, OUR_OWN, Dialect
from adalloc.files.problems import LineError, quote, reading
from adalloc.files.tables.header import Columns
from adalloc.files.tables.reading import read_table

_COLUMNS = Columns(
    ("id",), tuple(name for name in Campaign.model_fields if name != "id"), "campaigns"
)
DOCUMENT_PARSERS = {"json": parse_json, "yaml": parse_yaml}
_FLOATED = re.compile(r"[0-9]+\.0")  # as pandas writes a column of whole numbers that has a gap


def read_campaigns(path: Path, dialect: Dialect = OUR_OWN) -> list[Party]:
    """The campaigns in file order, and then any advertisers. Raises InputError."""
    with reading(path):
        if parse_document := DOCUMENT_PARSERS.get(format_of(path)):
            if dialect.columns:
                raise InputError(
                    "a mapping's `columns` are for CSV and .xlsx; YAML and JSON have our own fields"
                )
            tables = _lists(parse_document(read_text(path, dialect.encoding, dialect.note)))
            whole = Table([record for table in tables.values() for record in table.records])
            parser = CampaignParser(whole, is_document=True, dialect=dialect)
            return [each for kind, own in tables.items() for each in _parse_all(own, parser, kind)]
        optional = (*_COLUMNS.optional, *dialect.columns.keys() & {ORDER})
        table = read_table(path, replace(_COLUMNS, optional=optional, dialect=dialect))
        table = campaign_rows(table, dialect)
        campaigns = _parse_all(
            table, CampaignParser(table, is_document=False, dialect=dialect), Campaign
        )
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


def _parse_all(table: Table, parser: CampaignParser, kind: type[Party]) -> list[Party]:
    campaigns = []
    line_of_id: dict[str, int] = {}
    for record in table.records:
        campaign, line = parser.parse(record, kind), record.line_of("id")
        if campaign.id in line_of_id:
            cause = f"id: {quote(campaign.id)} is already used on line {line_of_id[campaign.id]}"
            raise LineError(line, cause)
        line_of_id[campaign.id] = line
        campaigns.append(campaign)
    return campaigns


def _ends_in_total(campaigns: list[Party]) -> bool:
    if len(campaigns) < 2:
        return False
    *others, last = campaigns
    is_sum = any(
        getattr(last, name) == sum(getattr(campaign, name) or 0 for campaign in others)
        for name in ("budget", "daily_budget")
    )
    return is_sum and bool(TOTAL.fullmatch(last.id))
