"""Writes a selection in each layout, and says how to read it back."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from esg.economy import zero_price_name
from esg.numerics import Array
from esg.paths import Paths
from pipeline.exchange.selection import Selection
from storage.exchange.readers import DNB_BLOCKS, DNB_MATURITIES
from storage.exchange.writers import append_matrix, write_netcdf, write_wide
from storage.faults import refuse

_ACADEMY_TENORS = {"3m": 0.25, "6m": 0.5} | {f"{years}y": float(years) for years in (1, 2, 3, 5, 7, 10, 20, 30)}


@dataclass(frozen=True, slots=True)
class Written:
    """The import file's keys for the layout, and for each factor that can be read back."""

    keys: dict[str, Any]
    factors: dict[str, dict[str, Any]]
    notes: list[str] = field(default_factory=list)


def _wide(name: str, selection: Selection, folder: Path) -> Written:
    write_wide(folder / name, selection.values(), selection.grid.times, selection.paths.start)
    return Written({"layout": "wide", "file": name}, {factor: {"column": factor} for factor in selection.factors})


def _netcdf(selection: Selection, folder: Path) -> Written:
    manifest, name = selection.stored.manifest, "scenarios.nc"
    labels = [label for label in manifest.layout.labels if label.name in selection.factors]
    attributes = {key: manifest.attributes[key] for key in ("id", "measure", "valuation_date")}
    write_netcdf(folder / name, selection.values(), selection.grid.times, selection.paths, labels, attributes)
    return Written({"layout": "netcdf", "file": name}, {factor: {"column": factor} for factor in selection.factors})


def _matrix(selection: Selection, folder: Path, *, french: bool = False) -> Written:
    for block in selection.values():
        for name, values in block.items():
            append_matrix(folder / f"{name}.csv", values, selection.grid.times.tolist(), french=french)
    return Written({"layout": "matrix", "header": True}, {name: {"file": f"{name}.csv"} for name in selection.factors})


def _simbel(selection: Selection, folder: Path) -> Written:
    written = _matrix(selection, folder, french=True)
    if tenors := [tenor for tenor in selection.definition.tenors if zero_price_name(tenor) in selection.factors]:
        (folder / "curves").mkdir()
        for paths, cut in selection.blocks():
            rates = np.array([cut(paths[zero_price_name(tenor)]) ** (-1 / tenor) - 1 for tenor in tenors])
            for date in range(selection.grid.steps + 1):
                append_matrix(folder / f"curves/Courbe_Taux_dans_{date}_an.csv", rates[:, date], tenors, french=True)
        written.notes.append("curves/ has zero rates, compounded yearly, in a file for each step.")
    return written


def _academy(selection: Selection, folder: Path) -> Written:
    definition = selection.definition
    traded = {factor.name for factor in definition.factors if factor.traded}
    reach = definition.economy.curve.reach - definition.grid.years
    bonds = any(zero_price_name(tenor) in selection.factors for tenor in definition.tenors)
    tenors = {name: tenor for name, tenor in _ACADEMY_TENORS.items() if bonds and tenor <= reach}
    for paths, cut in selection.blocks():
        for name in selection.factors:
            values = cut(paths[name])
            if name in traded:
                values = np.vstack([np.ones_like(values[0]), values[1:] / values[:-1]])
            append_matrix(folder / f"{name}.csv", values)
        annuity, coupons = 0.0 * cut(paths["cash"]), 0
        for name, tenor in tenors.items():
            while coupons + 1 <= 2 * tenor:
                coupons += 1
                annuity += cut(paths.zero_price(coupons / 2))
            price = cut(paths.zero_price(tenor))
            rate = (1 - price) / annuity if coupons else price ** (-0.5 / tenor) - 1
            append_matrix(folder / f"UST_{name}.csv", 2 * rate)
    factors = {n: {"file": f"{n}.csv"} | ({"unit": "growth"} if n in traded else {}) for n in selection.factors}
    notes = ["Cash and total-return indices are growth factors over each step."]
    notes += ["The UST files are par yields with half-yearly coupons, in the set's own currency."] * bool(tenors)
    return Written({"layout": "matrix", "header": False}, factors, notes)


def _dnb(selection: Selection, folder: Path) -> Written:
    definition, dates = selection.definition, selection.grid.steps + 1
    levels = {f.name: f.traded for f in definition.factors if (f.traded or f.linked) and f.name != "cash"}
    levels |= {name: False for name in definition.economy.indices if name not in levels}
    equity = [name for name in selection.factors if levels.get(name)][:1]
    inflation = [name for name in selection.factors if levels.get(name) is False][:2]
    blocks = dict(zip(DNB_BLOCKS[3:], equity, strict=False)) | dict(zip(DNB_BLOCKS[4:], inflation, strict=False))
    phi, psi = _affine_form(selection)
    for paths, cut in selection.blocks():
        zeros = np.zeros_like(cut(paths["cash"]))
        states = [*map(cut, paths.rates_state()), zeros, zeros, zeros][:3]
        _require_affine(paths, cut, phi, psi, states)
        for name, state in zip(DNB_BLOCKS, states, strict=False):
            append_matrix(folder / name, state)
        for name in DNB_BLOCKS[3:]:
            level = cut(paths[blocks[name]]) if name in blocks else zeros + 1
            append_matrix(folder / name, level[1:dates] / level[:-1] - 1)
    append_matrix(folder / "phi", phi.T)
    append_matrix(folder / "psi", psi.T)
    with (folder / "scenarios.csv").open("wb") as whole:
        for name in (*DNB_BLOCKS, "phi", "psi"):
            with (folder / name).open("rb") as part:
                shutil.copyfileobj(part, whole)
            (folder / name).unlink()
    notes = ["This layout has no bank account or deflator: on import, cash is the one-year bond rolled over."]
    notes += [
        f"The block {name} is all 0: no such index was exported." for name in DNB_BLOCKS[3:] if name not in blocks
    ]
    factors = {name: {"column": block, "unit": "return"} for block, name in blocks.items()}
    return Written({"layout": "dnb", "file": "scenarios.csv"}, factors, notes)


def _affine_form(selection: Selection) -> tuple[Array, Array]:
    """phi by (maturity, date) and Psi by (maturity, state), from the model's prices at and near the state 0."""
    economy, grid = selection.definition.economy, selection.grid
    count = len(economy.rates.factors("rates"))
    if grid.steps_per_year != 1 or count > 3:
        raise refuse("the layout dnb is for yearly steps and up to three rates states", key="layout")
    economy.curve.require(selection.definition.grid.years + DNB_MATURITIES, "the layout's longest bond matures")
    maturities, nudge = np.arange(1.0, DNB_MATURITIES + 1)[:, None], 0.01

    def log_prices(time: float, state: Array) -> Array:
        prices = economy.rates.zero_price(economy.curve, np.array([[time]]), maturities, list(state[:, None, None]))
        return np.log(prices[:, 0])

    phi = np.column_stack([log_prices(time, np.zeros(count)) for time in grid.times])
    psi = np.zeros((DNB_MATURITIES, 3))
    for number, state in enumerate(nudge * np.eye(count)):
        psi[:, number] = (log_prices(0.0, state) - phi[:, 0]) / nudge
    return phi, psi


def _require_affine(paths: Paths, cut: Callable[[Array], Array], phi: Array, psi: Array, states: list[Array]) -> None:
    for maturity in (1, 10, DNB_MATURITIES):
        fitted = phi[maturity - 1, :, None] + np.einsum("s,sdp->dp", psi[maturity - 1], states)
        if not np.allclose(np.log(cut(paths.zero_price(maturity))), fitted, rtol=0, atol=1e-8):
            raise refuse("this model's bond prices do not have the form that the layout dnb stores", key="layout")


LAYOUTS: dict[str, Callable[[Selection, Path], Written]] = {
    "wide": partial(_wide, "scenarios.csv"),
    "matrix": _matrix,
    "simbel": _simbel,
    "academy": _academy,
    "dnb": _dnb,
    "parquet": partial(_wide, "scenarios.parquet"),
    "netcdf": _netcdf,
}
