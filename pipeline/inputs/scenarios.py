"""The `[scenarios]` table: the sets that a run needs, described or named by id."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from esg.curves import CURVES, Curve
from esg.definition import Measure, SetDefinition
from esg.economy import Economy
from esg.grid import Grid
from esg.imported import ImportedDefinition
from esg.sampling import Sampling
from pipeline.calibration.record import Calibration
from pipeline.inputs.bond_market import BondMarketSettings
from pipeline.inputs.economy import EconomySettings, read_economy
from pipeline.inputs.files import Files
from pipeline.inputs.stored_sets import why_not_a_pair
from pipeline.stages.definitions import definition_of
from storage.faults import Fault, Faults, refuse
from storage.names import resolve
from storage.settings import Number, Settings, Whole
from storage.store import Store

if TYPE_CHECKING:
    from pipeline.calibration.steps import Step

PathCount = Annotated[Whole, Field(ge=2, le=100_000_000)]
Years = Annotated[Number, Field(gt=0, le=150)]
Seed = Annotated[Whole, Field(ge=0)]


class RealWorldSettings(Settings):
    """What differs from the risk-neutral set."""

    id: str | None = None
    """The id or name of a stored real-world set of the same model."""
    paths: PathCount | None = None
    """The number of paths; by default that of the risk-neutral set."""
    years: Years | None = None
    """The horizon in years; by default that of the risk-neutral set."""
    seed: Seed | None = None
    """Of the random numbers; by default that of the risk-neutral set."""


class ScenarioSettings(EconomySettings):
    """Describe the risk-neutral set, or name a stored one by `id`."""

    id: str | None = None
    """The id or name of a stored risk-neutral set. A description beside it must be of that very set."""
    store: str | None = None
    """Another team's store, which is only read. Sets are looked for there first."""
    paths: PathCount | None = None
    """The number of paths. Needed unless `id` names a stored set."""
    years: Years | None = None
    """The horizon in years. Needed unless `id` names a stored set."""
    steps_per_year: Whole = Field(default=12, ge=1, le=366)
    """The number of dates in a year."""
    seed: Seed = 1
    """Of the random numbers. The same seed gives the same paths."""
    tenors: tuple[Years, ...] = (1.0, 10.0)
    """Zero-coupon prices to store. Any other is priced from the model's state."""
    precision: Literal["float64", "float32"] = "float64"
    """Of the stored values. Sums are always in float64."""
    sampling: Sampling = Sampling()
    """Variance reduction, for the risk-neutral set."""
    bond_market: BondMarketSettings = BondMarketSettings()
    """The zero-coupon bonds that can be traded."""
    real_world: RealWorldSettings | None = None
    """What differs in the real-world set. With this table, that set is always made."""


@dataclass(frozen=True)
class ScenarioPlan:
    """The sets of a run. The real-world one is made only when something needs it."""

    definitions: dict[Measure, SetDefinition]
    ids: dict[Measure, str]
    shared: Store | None = None
    """The store that `scenarios.store` names."""
    calibration: Calibration | None = None
    """What the fit found, if the run file asks for one."""
    calibrated: Callable[[], ScenarioPlan] | None = None
    """Set while models stand at their starting values, which serve only for checking. It fits them."""

    def can_generate(self, measure: Measure) -> bool:
        definition = self.definitions[measure]
        return not isinstance(definition, ImportedDefinition) and definition.id == self.ids[measure]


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
        described = self.curve_given or bool(settings.model_fields_set - {"id", "store", "bond_market", "real_world"})
        neutral, economy, steps = None, None, list["Step"]()
        if described or settings.id is None:
            economy, steps = self._economy()
            neutral = self._described(economy)
        shared = self._shared()
        plan = self._plan(neutral, shared, None, fitted=not steps)
        if plan and neutral and economy and steps:
            return replace(plan, calibrated=partial(self._calibrated, economy, steps, shared))
        return plan

    def _calibrated(self, start: Economy, steps: Sequence[Step], shared: Store | None) -> ScenarioPlan:
        from pipeline.calibration.fitting import calibrated

        settings, faults = self.settings, self.files.faults
        inputs = [
            repr([getattr(settings, key) for key in (*EconomySettings.model_fields, "steps_per_year")]),
            {record.key: record.sha256 for record in self.files.under("scenarios")},
            self.curve and CURVES.dump(self.curve),
            self.valuation_date.isoformat(),
        ]
        economy, calibration = calibrated(start, steps, inputs, self.store, shared)
        plan = None
        with faults.collecting("scenarios"):
            plan = self._plan(self._described(economy), shared, calibration, fitted=True)
        faults.raise_any()
        assert plan is not None
        return plan

    def _plan(
        self, neutral: SetDefinition | None, shared: Store | None, calibration: Calibration | None, *, fitted: bool
    ) -> ScenarioPlan | None:
        settings, ids = self.settings, dict[Measure, str]()
        if settings.id is not None:
            ids["risk_neutral"], stored = self._stored(settings.id, shared, "risk_neutral", "id")
            if neutral and fitted and neutral.id != ids["risk_neutral"]:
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
        if own.id is None:
            real = self._real_world(neutral, own)
        else:
            ids["real_world"], real = self._stored(own.id, shared, "real_world", "real_world.id")
            problem = "a real-world id must stand alone" if own.model_fields_set != {"id"} else None
            if problem := problem or (why_not_a_pair(neutral, real) if fitted else None):
                raise refuse(problem, "Name a matching set, or remove the id to generate one.", key="real_world.id")
            with self.files.faults.collecting("scenarios.bond_market"):
                settings.bond_market.check(real.grid)
        definitions: dict[Measure, SetDefinition] = {"risk_neutral": neutral, "real_world": real}
        ids = {key: ids.get(key) or value.id for key, value in definitions.items()}
        return ScenarioPlan(definitions, ids, shared, calibration)

    def _shared(self) -> Store | None:
        url, faults = self.settings.store, Faults()
        if url is None:
            return None
        with faults.collecting("store"):
            shared = Store.at(url if "://" in url else self.files.folder / Path(url).expanduser())
            if not shared.set_ids():
                raise refuse(f"{shared.location.url} holds no scenario sets", "Check the address.")
        faults.raise_any()
        return shared

    def _economy(self) -> tuple[Economy | None, list[Step]]:
        settings, faults = self.settings, self.files.faults
        missing = [key for key in ("paths", "years", "rates") if getattr(settings, key) is None]
        if settings.id is not None and self.curve_given and len(missing) == 3:
            faults.add(Fault("the set that scenarios.id names has its own curve", "Remove [curve].", key="curve"))
        else:
            cure = "Add it, or give the id of a stored set and no description."
            faults.add(*(Fault("this key is missing", cure, key=f"scenarios.{key}") for key in missing))
        return read_economy(
            settings, self.curve, self.curve_given, self.files, self.valuation_date, settings.steps_per_year
        )

    def _described(self, economy: Economy | None) -> SetDefinition | None:
        settings, faults = self.settings, self.files.faults
        if economy is None or settings.paths is None or settings.years is None:
            return None
        grid, tenors = _grid(settings.years, settings.steps_per_year, "years"), tuple(sorted(set(settings.tenors)))
        with faults.collecting("scenarios"):
            economy = settings.bond_market.joined_to(economy)
            economy.check(grid, tenors)
        with faults.collecting("scenarios"):
            settings.sampling.check(settings.paths)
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

    def _stored(self, reference: str, shared: Store | None, measure: Measure, key: str) -> tuple[str, SetDefinition]:
        faults = Faults()
        with faults.collecting(key):
            set_id = resolve(shared or self.store, reference)
            definition = definition_of((shared and shared.find(set_id)) or self.store.open(set_id))
            if definition.measure != measure:
                raise refuse(f"this set is {definition.measure}, and a {measure} one is needed")
            if definition.valuation_date != self.valuation_date:
                raise refuse(f"this set is of {definition.valuation_date}, and the run of {self.valuation_date}")
        faults.raise_any()
        return set_id, definition

    def _real_world(self, neutral: SetDefinition, own: RealWorldSettings) -> SetDefinition:
        grid = neutral.grid if own.years is None else _grid(own.years, neutral.grid.steps_per_year, "real_world.years")
        if grid.steps > neutral.grid.steps and not isinstance(neutral, ImportedDefinition):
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
