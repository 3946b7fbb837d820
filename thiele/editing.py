"""The run file's schema, with which an editor completes and checks keys."""

from __future__ import annotations

import json
from typing import Any

from pipeline.schema import run_file_schema

SCHEMA_FILE = "run.schema.json"


def schema() -> dict[str, Any]:
    """The run file's JSON schema. It knows keys, types and bounds; `check` also knows which of them go together."""
    return run_file_schema()


def schema_text() -> str:
    return json.dumps(schema(), indent=1) + "\n"
