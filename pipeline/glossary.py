"""What each figure and label means. The report and the reference take their words from here."""

from __future__ import annotations

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path


@dataclass(frozen=True, slots=True)
class Term:
    """A figure."""

    title: str
    meaning: str
    unit: str
    labels: tuple[str, ...]
    """All that it can carry."""
    topic: str
    section: str
    """Of the report."""


@dataclass(frozen=True, slots=True)
class Glossary:
    figures: Mapping[str, Term]
    labels: Mapping[str, str]


@cache
def glossary() -> Glossary:
    content = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    figures = {
        name: Term(title, meaning, unit, tuple(labels.split()), topic["title"], topic["section"])
        for topic in content["topics"]
        for name, (title, unit, labels, meaning) in topic["figures"].items()
    }
    return Glossary(figures, content["labels"])
