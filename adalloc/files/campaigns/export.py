"""Campaigns as text that reads back to the same campaigns."""

import json
from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import Any, Literal

import yaml

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.parties import Party, campaigns_among, kind_of
from adalloc.core.campaigns.targeting_text import targeting_text
from adalloc.core.errors import InputError
from adalloc.files.tables.spreadsheet import csv_text

Format = Literal["yaml", "json", "csv"]

_DOCUMENTS: dict[str, Format] = {".yaml": "yaml", ".yml": "yaml", ".json": "json"}


class _Dumper(yaml.CSafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True

    def represent_amount(self, amount: Decimal) -> yaml.ScalarNode:
        text = f"{amount:f}"
        return yaml.ScalarNode(f"tag:yaml.org,2002:{'float' if '.' in text else 'int'}", text)


_Dumper.add_representer(Decimal, _Dumper.represent_amount)


def write_campaigns(path: Path, parties: Sequence[Party]) -> None:
    """In the format that the file's name ends in."""
    if (suffix := path.suffix.lower()) in _DOCUMENTS:
        path.write_text(format_campaigns(parties, _DOCUMENTS[suffix]), encoding="utf-8")
        return
    from adalloc.files.tables.writing import SUFFIXES, write_table  # openpyxl loads slowly

    if suffix not in SUFFIXES:
        raise InputError(f"{path}: must end in one of {', '.join([*_DOCUMENTS, *SUFFIXES])}")
    write_table(path, "Campaigns", Campaign.field_names(), _rows(parties))


def format_campaigns(parties: Sequence[Party], format: Format) -> str:
    """YAML and JSON leave out the fields that have their default. A table has every column, and no
    advertiser."""
    if format == "csv":
        return csv_text(Campaign.field_names(), _rows(parties))
    lists: dict[str, list[Party]] = {"campaigns": []}
    for party in parties:
        lists.setdefault(f"{kind_of(party)}s", []).append(party)
    entries = {name: list(map(_given_fields, listed)) for name, listed in lists.items()}
    if format == "yaml":
        return yaml.dump(entries, Dumper=_Dumper, sort_keys=False, allow_unicode=True)
    parts = (
        f'"{name}": [' + ",".join(f"\n  {_json_object(entry)}" for entry in listed) + "\n]"
        for name, listed in entries.items()
    )
    return "{" + ", ".join(parts) + "}\n"


def _rows(parties: Sequence[Party]) -> list[list[object]]:
    return [[_csv_cell(*field) for field in each] for each in campaigns_among(parties).values()]


def _given_fields(campaign: Party) -> dict[str, Any]:
    defaults = {name: field.default for name, field in type(campaign).model_fields.items()}
    defaults["name"] = campaign.id
    return {
        name: value.isoformat() if isinstance(value, datetime) else value
        for name, value in campaign.fields.items()
        if value != defaults[name]
    }


def _json_object(fields: dict[str, Any]) -> str:
    def encode(value: object) -> str:
        # `json` has no way to write a Decimal as a number without passing through a float.
        return f"{value:f}" if isinstance(value, Decimal) else json.dumps(value, ensure_ascii=False)

    return "{" + ", ".join(f'"{name}": {encode(value)}' for name, value in fields.items()) + "}"


def _csv_cell(name: str, value: object) -> object:
    match value:
        case bool():
            return str(value).lower()
        case datetime():
            return value.isoformat()
        case dict() | list():
            return targeting_text(value)
        case tuple() if name == "creatives":
            return json.dumps(value, ensure_ascii=False) if value else ""
        case tuple():
            text = (" " if name == "frequency_caps" else "; ").join(value)
            return text + ";" * (name == "categories" and len(value) == 1 and not text.isalnum())
    return value
