"""The `[scenarios]` table: the sets that a run needs, described or named by id."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, replace
from typing import Annotated, Literal

from pydantic import Field

from esg.curves import Curve
from esg.definition import Measure, SetDefinition
from esg.grid import Grid
from esg.sampling import Sampling
from pipeline.inputs.economy import EconomySettings, read_economy
from pipeline.inputs.files import Files
from storage.faults import Fault, Faults, refuse
from storage.settings import Number, Settings, Whole
from storage.store import Store
from valuation.assets import BondMarket

PathCount = Annotated[Whole, Field(ge=2, le=100_000_000)]
Years = Annotated[Number, Field(gt=0, le=150)]
Seed = Annotated[Whole, Field(ge=0)]


class RealWorldSettings(Settings):
    """What differs from the risk-neutral set."""

    id: str | None = None
    """A stored real-world set of the same model."""
    paths: PathCount | None = None
    years: Years | None = None
    seed: Seed | None = None


class ScenarioSettings(EconomySettings):
    """Describe the risk-neutral set, or name a stored one by `id`."""

    id: str | None = None
    """A stored risk-neutral set. A description beside it must be of that very set."""
    paths: PathCount | None = None
    years: Years | None = None
    steps_per_year: Whole = Field(default=12, ge=1, le=366)
    seed: Seed = 1
    tenors: tuple[Years, ...] = (1.0, 10.0)
    """Zero-coupon prices to store. Any other is priced from the model's state."""
    precision: Literal["float64", "float32"] = "float64"
    sampling: Sampling = Sampling()
    """Variance reduction, for the risk-neutral set."""
    bond_market: BondMarket = BondMarket()
    real_world: RealWorldSettings | None = None


@dataclass(frozen=True)
class ScenarioPlan:
    """The sets of a run. The real-world one is made only when something needs it."""

    definitions: dict[Measure, SetDefinition]
    ids: dict[Measure, str]


@dataclass(frozen=True)
class ScenarioInputs:
    """Reads `[scenarios]`. `curve` is None if the run has none or, with `curve_given`, a faulty one."""

    settings: ScenarioSettings
    valuation_date: datetime.date
    curve: Curve | None
    curve_given: bool
    files: Files
    store: Store

    def plan(self) -> ScenarioPlan | None:
        """None if faults, which are in `files.faults`, leave nothing to check the books against."""
        settings = self.settings
        described = self.curve_given or bool(settings.model_fields_set - {"id", "bond_market", "real_world"})
        neutral = self._described() if described or settings.id is None else None
        if settings.id is not None:
            stored = self._stored(settings.id, "risk_neutral", "id")
            if neutral and neutral.id != settings.id:
                raise refuse(
                    f"the run file describes another set, {neutral.id}",
                    "Remove the id, or else [curve] and the keys of [scenarios] that describe a set.",
                    key="id",
                )
            neutral = stored
        if neutral is None:
            return None
        with self.files.faults.collecting("scenarios.bond_market"):
            settings.bond_market.check(neutral.grid)
        own = settings.real_world or RealWorldSettings()
        real = self._real_world(neutral, own)
        ids: dict[Measure, str] = {"risk_neutral": settings.id or neutral.id, "real_world": own.id or real.id}
        return ScenarioPlan({"risk_neutral": neutral, "real_world": real}, ids)

    def _described(self) -> SetDefinition | None:
        settings, faults = self.settings, self.files.faults
        for key in ("paths", "years", "rates"):
            if getattr(settings, key) is None:
                cure = "Add it, or give the id of a stored set and no description."
                faults.add(Fault("this key is missing", cure, key=f"scenarios.{key}"))
        economy = read_economy(settings, self.curve, self.curve_given, self.files, self.valuation_date)
        if economy is None or settings.paths is None or settings.years is None:
            return None
        grid, tenors = _grid(settings.years, settings.steps_per_year, "years"), tuple(sorted(set(settings.tenors)))
        with faults.collecting("scenarios"):
            economy.check(grid, tenors)
        return SetDefinition(
            self.valuation_date,
            economy,
            grid,
            settings.paths,
            settings.seed,
            tenors=tenors,
            precision=settings.precision,
            sampling=settings.sampling,
        )

    def _stored(self, set_id: str, measure: Measure, key: str) -> SetDefinition:
        faults = Faults()
        with faults.collecting(key):
            definition = SetDefinition.load(self.store.open(set_id).manifest.definition)
            if definition.measure != measure:
                raise refuse(f"this set is {definition.measure}, and a {measure} one is needed")
            if definition.valuation_date != self.valuation_date:
                raise refuse(f"this set is of {definition.valuation_date}, and the run of {self.valuation_date}")
        faults.raise_any()
        return definition

    def _real_world(self, neutral: SetDefinition, own: RealWorldSettings) -> SetDefinition:
        if own.id is not None:
            real = self._stored(own.id, "real_world", "real_world.id")
            if real.economy.dump() != neutral.economy.dump() or own.model_fields_set != {"id"}:
                problem = "a real-world id must stand alone, and name a set of the risk-neutral set's model"
                raise refuse(problem, "Remove it to have that set generated.", key="real_world.id")
            return real
        grid = neutral.grid if own.years is None else _grid(own.years, neutral.grid.steps_per_year, "real_world.years")
        if grid.steps > neutral.grid.steps:
            with self.files.faults.collecting("scenarios.real_world"):
                neutral.economy.check(grid, neutral.tenors)
        seed = neutral.seed if own.seed is None else own.seed
        # The intervals of VaR and TCE need independent paths.
        return replace(
            neutral, measure="real_world", grid=grid, paths=own.paths or neutral.paths, seed=seed, sampling=Sampling()
        )


def _grid(years: float, steps_per_year: int, key: str) -> Grid:
    steps = Grid(0, steps_per_year).steps_in(years)
    if not steps:
        raise refuse(f"{years:g} years is not a whole number of steps", "Change years or steps_per_year.", key=key)
    return Grid(steps, steps_per_year)
