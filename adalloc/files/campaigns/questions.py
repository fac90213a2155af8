"""The changes that a forecast is asked about, from YAML or JSON."""

from pathlib import Path

from adalloc.core.campaigns.proposals import FIELDS
from adalloc.core.errors import InputError
from adalloc.files.campaigns.fields import CampaignParser
from adalloc.files.campaigns.reading import DOCUMENT_PARSERS, listed
from adalloc.files.documents.formats import format_of
from adalloc.files.documents.records import Record
from adalloc.files.documents.text import read_text
from adalloc.files.problems import reading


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
