"""How each kind of book is revalued."""

from __future__ import annotations

from esg.definition import SetDefinition
from storage.faults import Fault, Faults, refuse
from valuation.book import Book
from valuation.books.cash_flows.long_payments import LongPayments
from valuation.books.indexed_stress import IndexedRevaluation, LongPaymentsRevaluation
from valuation.books.life.book import LifeBook
from valuation.books.life.stress import LifeRevaluation
from valuation.books.longevity.linked import MortalityLinkedBook
from valuation.books.longevity.multi_state import MultiStateBook
from valuation.books.longevity.stress import MortalityLinkedRevaluation, MultiStateRevaluation, SurvivorRevaluation
from valuation.books.longevity.survivor import SurvivorBook
from valuation.books.unit_linked.book import UnitLinkedBook
from valuation.books.unit_linked.stress import UnitLinkedRevaluation
from valuation.books.with_profit.book import WithProfitBook
from valuation.books.with_profit.stress import WithProfitRevaluation
from valuation.indexation.book import IndexedBook
from valuation.products.book import SteppedBook
from valuation.products.stress import ProductRevaluation
from valuation.stress import BookOptions, Revaluation

_ANY_KIND = {"group_pension", "revision", "mass_lapse"}


def revaluation_of(book: Book, definition: SetDefinition, options: BookOptions | None = None) -> Revaluation:
    """For a book that is held on this risk-neutral set. Raises the options that do not fit it."""
    options, faults = options or BookOptions(), Faults()
    revaluation = _of_kind(book.suited_to(definition), definition, options)
    if isinstance(revaluation, ProductRevaluation):
        revaluation.check()
        return revaluation
    for key in sorted(options.model_fields_set - _ANY_KIND):
        faults.add(Fault("this key is for a product of your own", "Remove it.", key=key))
    risks = revaluation.traits.risks
    for key, risk in (("revision", "revision"), ("mass_lapse", "mass_lapse"), ("group_pension", "mass_lapse")):
        if getattr(options, key) and risk not in risks:
            faults.add(Fault(f"the book is not stressed for {risk.replace('_', ' ')}", "Remove it.", key=key))
    faults.raise_any()
    return revaluation


def _of_kind(book: Book, definition: SetDefinition, options: BookOptions) -> Revaluation:
    match book:
        case LifeBook():
            return LifeRevaluation(book.name, book.portfolio, options)
        case IndexedBook():
            return IndexedRevaluation(book.name, book, options, definition)
        case LongPayments():
            return LongPaymentsRevaluation(book.name, book, options)
        case UnitLinkedBook():
            return UnitLinkedRevaluation(book.name, book, options)
        case SteppedBook():
            return ProductRevaluation(book.name, book, options)
        case WithProfitBook():
            return WithProfitRevaluation(book.name, book, options)
        case SurvivorBook():
            return SurvivorRevaluation(book.name, book)
        case MortalityLinkedBook():
            return MortalityLinkedRevaluation(book.name, book)
        case MultiStateBook():
            return MultiStateRevaluation(book.name, book, options)
    raise refuse("this kind of book cannot be stressed", "Value it in a run without [solvency].")
