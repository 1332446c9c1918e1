"""Writes the records' JSON Schemas: `python -m streams.records.schemas FOLDER`."""

import json
import sys
from pathlib import Path

import msgspec

from streams.records.types import RECORDS

_HAS_A_VALUE = {"required": ["period", "value"]}
_DELETES = {"required": ["delete"], "properties": {"delete": {"const": True}}}
# The structs leave these rules out: the decoder checks them itself, so that each has its own reason for rejection.
_RULES: dict[str, dict[str, object]] = {
    "counts": {"anyOf": [_HAS_A_VALUE, _DELETES]},
    "signals": {"allOf": [_HAS_A_VALUE], "anyOf": [{"required": ["series"]}, {"required": ["for"]}]},
    "events": {"anyOf": [{"required": ["name", "start"]}, _DELETES | {"required": ["id", "delete"]}]},
}


def schema_files() -> dict[str, str]:
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {
        f"{topic}.json": json.dumps(dialect | msgspec.json.schema(record) | _RULES.get(topic, {}), indent=2) + "\n"
        for topic, record in RECORDS.items()
    }


if __name__ == "__main__":
    for name, text in schema_files().items():
        Path(sys.argv[1], name).write_text(text)
