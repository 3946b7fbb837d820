"""The standard formula and the user's sensitivities, from checked inputs to an outcome."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from esg.curves import Curve
from esg.curves.risk_free import RiskFree
from esg.definition import SetDefinition
from storage.faults import Fault, Faults, suggestion
from valuation.assets import Market
from valuation.book import Book
from valuation.holdings.general_account import GeneralAccount
from valuation.holdings.holding import Holding
from valuation.holdings.pricing import price_on
from valuation.holdings.settings import AssetSettings
from valuation.outcome import TOTAL, Outcome, exhibit
from valuation.runner import Runner
from valuation.solvency import figures, tables
from valuation.solvency.charges import Charges
from valuation.solvency.curves import converted, curve_notes
from valuation.solvency.formulas import amount, total
from valuation.solvency.losses import Company, Insured
from valuation.solvency.notes import position_notes, unstressed_notes
from valuation.solvency.position import Position, Provisions
from valuation.solvency.reinsurance import Cession
from valuation.solvency.risk_margin import risk_margin
from valuation.solvency.rules import Rules
from valuation.solvency.settings import SolvencySettings
from valuation.solvency.stresses import Scenario, index_classes, life_scenarios, own_scenario, standard_scenarios
from valuation.solvency.templates import templates
from valuation.stress import BookOptions, Depth, revaluation_of


@dataclass(frozen=True)
class Capital:
    settings: SolvencySettings
    rules: Rules
    other_rules: Rules
    books: Mapping[str, Book]
    assets: AssetSettings | None
    holdings: Sequence[Holding]
    market: Market
    risk_free: RiskFree | None
    """From `[curve]`."""
    other_curve: RiskFree | None = None

    def check(self, definition: SetDefinition, named: Sequence[str]) -> None:
        """`named` are all the books of the run file, also those with faults of their own."""
        faults, settings = Faults(), self.settings

        def require(name: str | None, known: Sequence[str], what: str, key: str) -> None:
            if name is not None and name not in known:
                faults.add(Fault(f"there is no such {what}", suggestion(name, known), key=key, value=name))

        for name in settings.books:
            require(name, named, "book", f"books.{name}")
        for number, entry in enumerate(settings.adjustments, 1):
            require(entry.book, named, "book", f"adjustments[{number}].book")
        for name in settings.indices:
            require(name, list(index_classes(definition, {})), "traded index", f"indices.{name}")
        for name in settings.currency_shocks:
            require(name, list(definition.economy.currencies), "currency", f"currency_shocks.{name}")
        for name in settings.ratings:
            ratings = [*definition.economy.credit, *(holding.rating for holding in self.holdings if holding.rating)]
            require(name, ratings, "rating", f"ratings.{name}")
        sums = {}
        for name, book in self.books.items():
            with faults.collecting(f"books.{name}"):
                sums[name] = revaluation_of(book, definition, settings.books.get(name)).sums_insured()
        for name, treaty in settings.reinsurance.items():
            key = f"reinsurance.{name}.book"
            require(treaty.book, named, "book", key)
            if treaty.book in sums and (insured := sums[treaty.book]) is None:
                faults.add(Fault("only life books without a ladder, and multi-state books, can be reinsured", key=key))
            elif treaty.book in sums and treaty.kind == "surplus" and insured is not None and not insured.any():
                faults.add(Fault("the book has no sums insured to set a retention on", "Use a quota share.", key=key))
        tiers = settings.own_funds
        if (settings.balance_sheet.subordinated_liabilities or 0) > (
            tiers.restricted_tier_1 + tiers.tier_2 + tiers.tier_3
        ) * (1 + 1e-9):
            cure = "Give their amounts as restricted_tier_1, tier_2 or tier_3 under own_funds."
            faults.add(Fault("these have no tier", cure, key="balance_sheet.subordinated_liabilities"))
        if not settings.compare:
            for key in sorted(
                settings.model_fields_set & {"other_parameters", "other_curve", "credit_spread_sensitivity"}
            ):
                faults.add(Fault("this key is for the comparison", "Set compare = true, or remove it.", key=key))
        faults.raise_any()

    def _company(self, runner: Runner, curve: Curve | None = None) -> Company:
        """To be valued on the set's curve, or on another that leaves today's market values as they are."""
        definition, books, account = runner.definition(), {}, None
        for name, book in self.books.items():
            options = self.settings.books.get(name, BookOptions())
            held = book if curve is None else book.at_market_values(definition, definition.economy.curve, curve)
            revaluation = revaluation_of(held, definition, options)
            treaties = [treaty for treaty in self.settings.reinsurance.values() if treaty.book == name]
            sums = revaluation.sums_insured()
            books[name] = Insured(
                revaluation, Cession() if sums is None else Cession.of(treaties, sums), options.group_pension
            )
        if self.assets:
            priced = price_on(self.holdings, runner)
            account = GeneralAccount(priced, self.assets.mix, self.assets.value or 0.0, self.market)
        return Company(books, account, curve)

    def _provisions(self, runner: Runner, curve: Curve, depth: Depth = "detail") -> Provisions:
        own = curve.model_dump() == runner.definition().economy.curve.model_dump()
        company = self._company(runner, None if own else curve)
        return Provisions(company, company.values(runner, depth), self.settings)

    def _own_curve(self, curve: Curve) -> RiskFree:
        """A set that is named by its id, or whose model has a curve of its own, tells nothing of the curve's source."""
        known = self.risk_free is not None and self.risk_free.curve.model_dump() == curve.model_dump()
        return self.risk_free if known and self.risk_free else RiskFree(curve, None)

    def _position(self, rules: Rules, risk_free: RiskFree, runner: Runner) -> tuple[Position, Provisions]:
        """And the provisions of the risk margin's reference undertaking, which has no volatility adjustment."""
        definition, settings, basic = runner.definition(), self.settings, risk_free.basic or risk_free.curve

        def charges_of(provisions: Provisions, scenarios: Sequence[Scenario]) -> Charges:
            losses = provisions.company.losses(runner, provisions.values, scenarios, rules["mass_lapse_group_pension"])
            return Charges(scenarios, losses, settings, rules)

        provisions = reference = self._provisions(runner, risk_free.curve)
        charges = unadjusted = charges_of(provisions, standard_scenarios(risk_free, definition, settings, rules))
        if basic != risk_free.curve:
            reference = self._provisions(runner, basic)
            unadjusted = charges_of(reference, life_scenarios(rules))
        margin = risk_margin(unadjusted, reference.values, basic, reference.operational_base(rules))
        return Position(provisions, charges, margin, risk_free, index_classes(definition, settings.indices)), reference

    def standard_formula(self, runner: Runner) -> Outcome:
        definition = runner.definition()
        sampling, risk_free = definition.sampling, self._own_curve(definition.economy.curve)
        position, reference = self._position(self.rules, risk_free, runner)
        outcome = Outcome(figures.company_figures(position, sampling), notes=position_notes(position))
        outcome.figures += figures.further_figures(position, sampling)

        variants = {} if reference is position.provisions else {"without": reference}
        if risk_free.adjusted and risk_free.adjusted != risk_free.curve:
            variants["with"] = self._provisions(runner, risk_free.adjusted, "total")
        for label, variant in variants.items():
            outcome.figures += figures.adjustment_figures(position, variant, label, sampling)
        outcome.arrays = templates(position, variants.get("without")) | tables.workings(position)
        outcome.arrays[f"{TOTAL}/parameters"] = tables.parameter_table(self.rules)
        if self.settings.compare:
            outcome.extend(self._comparison(position, runner))
        return outcome

    def _comparison(self, position: Position, runner: Runner) -> Outcome:
        rules, risk_free, how = self.other_rules, self.other_curve, "is solvency.other_curve"
        if risk_free is None:
            sensitivity = self.settings.credit_spread_sensitivity
            risk_free, how = converted(position.risk_free, self.rules, rules, sensitivity or 1.0)
            if sensitivity is None and "rescaled" in how:
                how += ", taking credit_spread_sensitivity as 1"
        other, _ = self._position(rules, risk_free, runner)
        arrays = {
            f"{TOTAL}/rule_sets": tables.side_by_side([position, other]),
            f"{TOTAL}/other_parameters": tables.parameter_table(rules),
        }
        notes = [
            f"For the comparison, the curve under the rules of {rules.name} {how}.",
            *curve_notes(risk_free, rules),
        ]
        return Outcome(
            figures.company_figures(other, runner.definition().sampling, rules=rules.name), arrays, notes=notes
        )

    def sensitivities(self, runner: Runner) -> Outcome:
        definition, company, settings = runner.definition(), self._company(runner), self.settings
        scenarios = [
            own_scenario(name, change, definition, settings) for name, change in settings.sensitivities.items()
        ]
        losses = company.losses(runner, company.values(runner, "total"), scenarios)
        outcome, table = Outcome(notes=unstressed_notes(company, scenarios)), []
        for name, scenario in zip(settings.sensitivities, scenarios, strict=True):
            parts = losses[scenario.name]
            rises = {book: amount(loss.best_estimate) for book, loss in parts.items() if book in company.books}
            changes = [(book, "best_estimate_change", rise) for book, rise in rises.items()]
            whole = [(TOTAL, "best_estimate_change", total(rises.values()))]
            whole.append((TOTAL, "own_funds_change", -total(amount(loss.net) for loss in parts.values())))
            outcome.figures += [
                figures.figure(*change, definition.sampling, sensitivity=name) for change in whole + changes
            ]
            table.append([value[0] for _, _, value in whole])
        labels = {"sensitivity": list(settings.sensitivities), "change in": ["best estimate", "own funds"]}
        title = "Sensitivities, with the risk margin held"
        outcome.arrays[f"{TOTAL}/sensitivities"] = exhibit(title, "capital", "table", labels, table)
        return outcome
