"""The book kind `unit-linked`: accounts invested in funds, with guarantees at maturity and on death.

settings     the run-file keys
policies     the policy file
contract     one policy in one period, written like a product of the user's own
claims       the expected payments of a book that does not depend on its path
closed_form  their value and exposures at every date and path
book         the `Book`
"""

from valuation.books.unit_linked import book as book
