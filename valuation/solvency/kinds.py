"""How the stepped books are revalued, until they say so themselves."""

from __future__ import annotations

from esg.definition import SetDefinition
from valuation import stress
from valuation.book import Book
from valuation.books.unit_linked.book import UnitLinkedBook
from valuation.books.unit_linked.stress import UnitLinkedRevaluation
from valuation.products.book import SteppedBook
from valuation.products.stress import ProductRevaluation
from valuation.stress import BookOptions, Revaluation


def revaluation_of(book: Book, definition: SetDefinition, options: BookOptions | None = None) -> Revaluation:
    revaluation: Revaluation
    if isinstance(book, UnitLinkedBook):
        revaluation = UnitLinkedRevaluation(book.suited_to(definition), options or BookOptions())
    elif isinstance(book, SteppedBook):
        revaluation = ProductRevaluation(book.suited_to(definition), options or BookOptions())
    else:
        return stress.revaluation_of(book, definition, options)
    revaluation.check()
    return revaluation
