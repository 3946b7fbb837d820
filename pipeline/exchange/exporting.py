"""Exports a stored set to a folder, with the import file that reads it back."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from esg.economy import zero_price_name
from esg.imported import ImportedDefinition
from esg.models.imported import ImportedRates
from pipeline.exchange.layouts import LAYOUTS, Written
from pipeline.exchange.selection import Selection
from storage.display import Displayed
from storage.faults import ThieleError, refuse, suggestion
from storage.portable import draft_folder

_CURVE_YEARS = 150


@dataclass(frozen=True, slots=True)
class Export(Displayed):
    folder: Path
    files: tuple[str, ...]
    notes: tuple[str, ...]
    """What the files hold, and what an import of them would lack."""


def export_set(selection: Selection, layout: str, folder: Path) -> Export:
    """The folder appears only when it is complete."""
    if layout not in LAYOUTS:
        raise refuse(f"there is no layout {layout!r}", suggestion(layout, LAYOUTS), key="layout")
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise refuse(f"{folder} exists and is not an empty folder", "Choose another.")
        folder.absolute().parent.mkdir(parents=True, exist_ok=True)
        with draft_folder(folder.absolute().parent) as scratch:
            draft = scratch / "export"
            draft.mkdir()
            notes = _describe(selection, LAYOUTS[layout](selection, draft), draft)
            files = sorted(path.relative_to(draft).as_posix() for path in draft.rglob("*") if path.is_file())
            if folder.exists():
                folder.rmdir()
            draft.rename(folder)
    except OSError as error:
        raise ThieleError(f"Cannot export to {folder}: {error.strerror or error}.") from error
    return Export(folder, tuple(files), tuple(notes))


def _describe(selection: Selection, written: Written, folder: Path) -> list[str]:
    definition, notes = selection.definition, list(written.notes)
    keys = {
        "valuation_date": definition.valuation_date.isoformat(),
        "measure": definition.measure,
        "steps_per_year": selection.grid.steps_per_year,
        "precision": definition.precision,
        **written.keys,
    }
    if isinstance(definition, ImportedDefinition):
        keys["tolerance"] = definition.tolerance
    if sampling := definition.sampling.model_dump(mode="json", exclude_defaults=True):
        if len(selection.paths) == definition.paths:
            keys["sampling"] = sampling
        else:
            notes.append("These paths depend on each other, but an import of only some treats them as independent.")
    every = {factor.name for factor in definition.factors}
    if written.factors.keys() == every and selection.grid.steps_per_year == definition.grid.steps_per_year:
        (folder / "model.json").write_text(json.dumps(definition.dump(), indent=1), encoding="utf-8")
        keys |= {"model": "model.json", "factors": written.factors}
    else:
        keys |= _without_model(selection, written, folder, notes)
    lines = [*(f"# {note}" for note in notes), *_toml(keys)]
    (folder / "import.toml").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return notes


def _without_model(selection: Selection, written: Written, folder: Path, notes: list[str]) -> dict[str, Any]:
    """The keys for a part of a set, which is read back like another generator's."""
    definition, places = selection.definition, dict(written.factors)
    economy = definition.economy
    keys: dict[str, Any] = {
        name: {"unit": "level"} | places.pop(name) for name in ("deflator", "cash") if name in places
    }
    keys["indices"] = {
        factor.name: {"unit": "level", "traded": factor.traded} | places.pop(factor.name)
        for factor in definition.factors
        if factor.name in places and (factor.traded or factor.name in economy.indices or factor.linked)
    }
    tenors = [tenor for tenor in definition.tenors if zero_price_name(tenor) in places]
    if tenors:
        keys["bonds"] = [{"tenor": m, "unit": "price"} | places.pop(zero_price_name(m)) for m in tenors]
    if economy.mortality and "mortality" in places:
        model = economy.mortality.model_dump(mode="json", exclude_defaults=True)
        keys["mortality"] = places.pop("mortality") | {"model": model}
    elif economy.mortality:
        notes.append("The mortality factor is left out, so an import values on the life tables alone: reserves differ.")

    dnb = written.keys["layout"] == "dnb"
    years = min(economy.curve.reach, max(_CURVE_YEARS, selection.grid.years + max(tenors, default=100.0 * dnb)))
    per_year = int(np.lcm(12, selection.grid.steps_per_year))
    maturities = np.arange(1, int(years * per_year + 1e-6) + 1) / per_year
    rows = (
        f"{m!r},{p!r}\n" for m, p in zip(maturities.tolist(), economy.curve.discount(maturities).tolist(), strict=True)
    )
    (folder / "curve.csv").write_text("maturity,price\n" + "".join(rows), encoding="utf-8")
    keys["curve"] = {"file": "curve.csv"}

    if not isinstance(economy.rates, ImportedRates):
        notes.append(
            "The model is exported only with every factor at every step. An import of these files has today's curve, "
            f"{'interpolates the exported bonds' if tenors or dnb else 'has no bond prices'}, hedges a parallel shift "
            "only, and has no closed forms for options or inflation-linked payments."
        )
    if places:
        notes.append(f"An import does not read {', '.join(places)}.")
    return keys


def _toml(keys: Mapping[str, Any]) -> list[str]:
    def text(value: Any) -> str:
        if isinstance(value, Mapping):
            return "{ " + ", ".join(f"{name(key)} = {text(entry)}" for key, entry in value.items()) + " }"
        return json.dumps(value)

    def name(key: str) -> str:
        return key if key.isidentifier() else json.dumps(key)

    lines = []
    for key, value in keys.items():
        if isinstance(value, list):
            lines += [f"{key} = [", *(f"    {text(entry)}," for entry in value), "]"]
        elif key in ("factors", "indices") and value:
            lines += [f"{key}.{name(factor)} = {text(entry)}" for factor, entry in value.items()]
        else:
            lines.append(f"{key} = {text(value)}")
    return lines
