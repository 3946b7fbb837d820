"""A study: tables of the run file that ask for a calculation on the company's books."""

from __future__ import annotations

import importlib
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from storage.settings import Settings

if TYPE_CHECKING:
    from esg.definition import Measure
    from pipeline.inputs.run import Run
    from pipeline.session import Session


class Study(ABC):
    """A new one is one module in `pipeline.studies` with a subclass."""

    tables: ClassVar[Mapping[str, type[Settings]]]
    """The top-level tables of the run file that belong to it."""
    stage: ClassVar[Literal["reserves", "hedges", "risk", "capital", "close"]]

    @classmethod
    @abstractmethod
    def read(cls, settings: Mapping[str, Any], run: Run) -> Self | None:
        """The study, or None if the run does not ask for it. `settings` has the checked `tables` that were given.

        Computes nothing. Faults are raised, or added to `run.files.faults`; `run.books` lacks books that have faults.
        """

    @property
    def measures(self) -> tuple[Measure, ...]:
        return ("risk_neutral",)

    @abstractmethod
    def run(self, session: Session) -> None:
        """Add to `session.outcome`, computing through `session.compute`."""


def study_kinds() -> list[type[Study]]:
    for module in pkgutil.iter_modules(importlib.import_module("pipeline.studies").__path__):
        importlib.import_module(f"pipeline.studies.{module.name}")
    return sorted(Study.__subclasses__(), key=lambda kind: kind.__module__)
