"""The book kind `cash-flows`: a schedule of expected payments.

schedule       the payments on a set's dates
best_estimate  prices and hedges beyond the longest bond, by the moment recursion
long_payments  the book that is valued in that way
stress         schedules under a stress
settings       the run-file keys
"""

from valuation.books.cash_flows import settings as settings
