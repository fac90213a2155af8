"""The changes that a forecast is asked about, from YAML or JSON."""

from pathlib import Path

from adalloc.core.errors import InputError
from adalloc.core.question import FIELDS
from adalloc.files.campaign_fields import CampaignParser
from adalloc.files.campaigns import DOCUMENT_PARSERS, listed
from adalloc.files.formats import format_of
from adalloc.files.problems import reading
from adalloc.files.records import Record
from adalloc.files.text import read_text


def read_question(path: Path) -> list[dict[str, object]]:
    """Each entry has only the fields that the file gives. Raises InputError."""
    with reading(path):
        if (parse := DOCUMENT_PARSERS.get(format_of(path))) is None:
            raise InputError("the changes must be a .yaml or .json file")
        document = parse(read_text(path))
        if isinstance(document, Record):
            document.refuse_unknown(["campaigns"])
            document = document.fields.get("campaigns")
        table = listed(document, "campaign", FIELDS)
        parser = CampaignParser(table, is_document=True)
        return [parser.fields_of(record) for record in table.records]
