"""Makes a stored set from another generator's files."""

from __future__ import annotations

import hashlib
import json
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from esg.curves import Curve
from esg.curves.basic import Tabulated
from esg.definition import SetDefinition
from esg.economy import Economy, zero_price_name
from esg.imported import ImportedDefinition, load_definition
from esg.models.imported import ImportedIndex, ImportedRates, interpolation_weights, shift_name
from esg.numerics import Array
from esg.paths import Paths
from pipeline.exchange.description import ImportFile
from pipeline.exchange.foreign import ForeignSet, with_dnb_defaults
from pipeline.executor import Executor
from pipeline.inputs.files import Files
from pipeline.inputs.run import RunSource
from pipeline.inputs.run_file import parse_toml, with_overrides
from pipeline.stages.generate import Validation, write_set
from pipeline.stages.imported_validation import imported_record, tally_imported
from pipeline.stages.upkeep import repair_set
from storage.cube import PATHS_PER_BLOCK
from storage.faults import ThieleError, refuse
from storage.store import Store, StoredSet

Factors = Callable[[range], dict[str, Array]]
_DNB_TENORS = (1.0, 2.0, 3.0, 5.0, 7.0, 10.0, 15.0, 20.0, 30.0, 50.0, 75.0, 100.0)
_SAME_RATE = 1e-4


def import_set(source: RunSource, overrides: Mapping[str, object], store: Store, executor: Executor) -> StoredSet:
    """Nothing is written to the store until every number has been read and checked."""
    if isinstance(source, Mapping):
        files, raw = Files(Path.cwd()), source
    else:
        files, name = Files(Path(source).absolute().parent), Path(source).name
        raw = parse_toml(files.read("import", name), name)
    description = ImportFile.parse(with_overrides(raw, overrides))
    files.faults.add(*description.faults())
    files.faults.raise_any()
    try:
        with tempfile.TemporaryDirectory(prefix="thiele-import-") as scratch:
            foreign = ForeignSet(with_dnb_defaults(description), files, Path(scratch))
            notes = [f"read from {description.file or 'matrices'} in the layout {description.layout}."]
            if description.model:
                draft, factors = _with_its_model(foreign, files, description.model)
            else:
                market = _Market(foreign, files, notes)
                draft, factors = market.definition(), market.factors
            draft.sampling.check(draft.paths)
            definition = replace(draft, content=_content(draft, factors), tolerance=description.tolerance)
            blocks = partial(_block, definition, factors)
            if stored := store.find(definition.id):
                repair_set(stored, store, executor, blocks)
                return stored
            validation = Validation(tally_imported, partial(imported_record, notes))
            return write_set(definition, blocks, validation, list(files.records.values()), store, executor)
    except OSError as error:
        raise ThieleError(f"Cannot import: {error}. The temporary folder (TMPDIR) needs 8 bytes a number.") from error


def _blocks(paths: int) -> Iterator[range]:
    return (range(first, min(first + PATHS_PER_BLOCK, paths)) for first in range(0, paths, PATHS_PER_BLOCK))


def _block(definition: SetDefinition, factors: Factors, rows: range) -> Paths:
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        stored = {name: v.astype(definition.precision).astype(np.float64) for name, v in factors(rows).items()}
    return Paths(definition, rows, stored.__getitem__)


def _content(definition: SetDefinition, factors: Factors) -> str:
    """Also the pass that finds every impossible number."""
    content = hashlib.sha256()
    for rows in _blocks(definition.paths):
        paths = _block(definition, factors, rows)
        for factor in definition.factors:
            values = paths[factor.name]
            positive = factor.traded or factor.name in ("deflator", "mortality")
            if not np.isfinite(values).all() or (positive and values.min() <= 0):
                raise refuse(f"{factor.name} overflows or is not positive on some paths", "Check its unit.")
            content.update(values.astype("<f8").tobytes())
    return content.hexdigest()


def _with_its_model(foreign: ForeignSet, files: Files, name: str) -> tuple[ImportedDefinition, Factors]:
    """An export of thiele's own: every factor is there, so bonds and mortality are priced as before."""
    described = foreign.description
    try:
        model = load_definition(json.loads(files.read("model", name)))
    except (KeyError, TypeError, ValueError) as error:
        raise refuse("this is not the model.json of an export", file=name) from error
    stated = described.valuation_date, described.measure, described.steps_per_year
    if stated != (model.valuation_date, model.measure, model.grid.steps_per_year):
        raise refuse("the model has another valuation date, measure or step than the import file", file=name)
    if wrong := sorted({factor.name for factor in model.factors} ^ described.factors.keys()):
        raise refuse(f"these are not the model's factors: see {', '.join(wrong)}", key="factors")
    model = replace(
        model, paths=foreign.paths, grid=foreign.grid, precision=described.precision, sampling=described.sampling
    )
    definition = ImportedDefinition.of(model, has_deflator="deflator" in described.factors)
    return definition, lambda rows: {name: foreign.level(name, rows) for name in described.factors}


class _Market:
    """Completes a foreign set with today's curve, and with whichever of cash and deflator follows from the rest."""

    def __init__(self, foreign: ForeignSet, files: Files, notes: list[str]) -> None:
        self.foreign, self.notes = foreign, notes
        self.described = described = foreign.description
        self.neutral = described.measure == "risk_neutral"
        self.has_deflator = self.neutral or described.deflator is not None
        names = {f"{tenor:g}": tenor for tenor in foreign.tenors}
        wanted = described.tenors or (_DNB_TENORS if described.layout == "dnb" else foreign.tenors)
        if unknown := [f"{tenor:g}" for tenor in wanted if f"{tenor:g}" not in names]:
            raise refuse(f"the files have no bond of {', '.join(unknown)} years", key="tenors")
        self.tenors = tuple(sorted({names[f"{tenor:g}"] for tenor in wanted}))
        self.rolled = None
        if described.cash is None and not (self.neutral and described.deflator):
            self.rolled = next((at for at, m in enumerate(foreign.tenors) if foreign.grid.steps_in(m) == 1), None)
            if self.rolled is None:
                raise refuse("the set has no bank account", "Add [cash], or a bond of one step.", key="cash")
            notes.append("cash is the bond of one step, rolled over.")
        if described.cash and described.cash.unit == "short-rate":
            notes.append("cash earns each date's short rate until the next date.")
        if not self.has_deflator:
            notes.append("it has no deflator, so no martingale test was possible.")
        if self.tenors:
            notes.append("its rates model is unknown, so hedges are against a parallel shift of the curve.")
        self.curve = self._curve(files)

    def definition(self) -> ImportedDefinition:
        described, foreign = self.described, self.foreign
        indices = {name: ImportedIndex(traded=index.traded) for name, index in described.indices.items()}
        mortality = described.mortality.model if described.mortality else None
        return ImportedDefinition(
            described.valuation_date,
            Economy(self.curve, ImportedRates(tenors=self.tenors), indices, mortality),
            foreign.grid,
            foreign.paths,
            seed=1,
            measure=described.measure,
            tenors=self.tenors,
            precision=described.precision,
            sampling=described.sampling,
            has_deflator=self.has_deflator,
        )

    def _levels(self, rows: range, bonds: list[Array]) -> dict[str, Array]:
        levels = {name: self.foreign.level(name, rows) for name in self.described.levels}
        if self.rolled is not None:
            levels["cash"] = np.vstack([np.ones(len(rows)), np.cumprod(1 / bonds[self.rolled][:-1], axis=0)])
        if self.neutral:
            deflator = levels["deflator"] = levels["deflator"] if "deflator" in levels else 1 / levels["cash"]
            gap = np.abs(deflator * levels.get("cash", 1 / deflator) - 1).max()
            if gap > 100 * self.described.tolerance + 1e-6:
                problem = f"a risk-neutral deflator is 1 / cash, and these differ by up to {gap:.2%}"
                raise refuse(problem, "Check measure and units, or give only one of the two.", key="deflator")
            levels["cash"] = 1 / deflator
        return levels

    def factors(self, rows: range) -> dict[str, Array]:
        bonds, times = self.foreign.bonds(rows), self.foreign.grid.times[:, None]
        factors = self._levels(rows, bonds)
        for tenor in self.tenors:
            prices = factors[zero_price_name(tenor)] = bonds[self.foreign.tenors.index(tenor)]
            forward = self.curve.log_discount(times + tenor) - self.curve.log_discount(times)
            factors[shift_name(tenor)] = np.log(prices) - forward
        return factors

    def _curve(self, files: Files) -> Curve:
        described, foreign = self.described, self.foreign
        tenors = np.array(foreign.tenors)
        logs = np.log([prices[0, 0] for prices in foreign.bonds(range(1))])
        needed = foreign.grid.years + max(self.tenors, default=0.0)
        if described.curve:
            with files.faults.collecting("curve"):
                curve = described.curve.build("curve", files, described.valuation_date)
                curve.require(max(needed * self.has_deflator, tenors.max(initial=0.0)), "a bond of the set matures")
            files.faults.raise_any()
            gaps = np.abs(curve.log_discount(tenors) - logs) / tenors
            if gaps.max(initial=0.0) > _SAME_RATE:
                where = f"{1e4 * gaps.max():.1f} basis points at {tenors[gaps.argmax()]:g} years"
                problem = f"the curve differs from the set's bonds at time 0, by {where}"
                raise refuse(problem, "Check its date, and the bonds' unit and compounding.", key="curve")
            return curve
        possible = {"flat-forward": len(tenors) > 0, "implied": self.has_deflator, None: not self.has_deflator}
        if not possible[described.extend_curve] or not (len(tenors) or self.has_deflator):
            choices = "".join(f', or set extend_curve = "{name}"' for name, fits in possible.items() if name and fits)
            problem = f"today's bonds end at {tenors.max(initial=0.0):g} years, and the set needs prices to {needed:g}"
            raise refuse(problem, f"Add [curve]{choices}.", key="curve")
        maturities = tenors
        if len(tenors):
            months = np.arange(1, int(12 * tenors[-1]) + 1) / 12
            maturities = np.union1d(months[np.abs(months[:, None] - tenors).min(axis=1) > 1e-3], tenors)
            logs = interpolation_weights(tuple(foreign.tenors), maturities) @ logs
            self.notes.append(f"today's curve is a cubic spline through {len(tenors)} bonds at time 0.")
        prices, longest = np.exp(logs), tenors.max(initial=0.0)
        if described.extend_curve == "implied":
            maturities = np.append(maturities, longest + foreign.grid.times[1:])
            prices = np.append(prices, self._mean_deflated_longest_bond()[1:])
            self.notes.append(
                f"today's prices beyond {longest:g} years are means over the paths. Their sampling error is not in "
                "the error of a closed-form reserve, and the martingale tests that they come from cannot fail."
            )
        elif described.extend_curve:
            self.notes.append(f"today's last forward rate goes on beyond {longest:g} years.")
        extrapolate = described.extend_curve == "flat-forward"
        return Tabulated(maturities=tuple(maturities.tolist()), prices=tuple(prices.tolist()), extrapolate=extrapolate)

    def _mean_deflated_longest_bond(self) -> Array:
        total = np.zeros(self.foreign.grid.steps + 1)
        for rows in _blocks(self.foreign.paths):
            bonds = self.foreign.bonds(rows)
            total += (self._levels(rows, bonds)["deflator"] * (bonds[-1] if bonds else 1.0)).sum(axis=1)
        return total / self.foreign.paths
