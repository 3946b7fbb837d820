"""The definition of a set whose numbers came from files."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from esg.components import Factor
from esg.definition import SetDefinition


@dataclass(frozen=True)
class ImportedDefinition(SetDefinition):
    content: str = ""
    """A hash of the numbers, which no seed decides."""
    has_deflator: bool = True
    """Few real-world sets come with one, and none is made up."""
    tolerance: float = 0.0
    """The relative error that the files' digits allow."""

    @classmethod
    def of(cls, definition: SetDefinition, **imported: Any) -> ImportedDefinition:
        return cls(**{field.name: getattr(definition, field.name) for field in fields(SetDefinition)}, **imported)

    @property
    def factors(self) -> tuple[Factor, ...]:
        return tuple(factor for factor in super().factors if self.has_deflator or factor.name != "deflator")

    @property
    def rounding(self) -> float:
        return max(super().rounding, self.tolerance)

    def dump(self) -> dict[str, Any]:
        imported = {"content": self.content, "has_deflator": self.has_deflator, "tolerance": self.tolerance}
        return super().dump() | {"imported": imported}


def load_definition(raw: Mapping[str, Any]) -> SetDefinition:
    """The definition in a manifest, of either kind."""
    definition = SetDefinition.load(raw)
    return ImportedDefinition.of(definition, **raw["imported"]) if "imported" in raw else definition
