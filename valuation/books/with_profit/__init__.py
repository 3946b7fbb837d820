"""The book kind `with-profit`: endowments whose bonus follows the book return of a segregated fund.

settings      the run-file keys
policies      the policy file, and each policy's payments as linear forms in its tariff's bonuses
cohorts       policies pooled without loss, and the kernel that steps them
new_business  policies that are sold along the paths
holdings      today's assets, and their bonds' payments and amortised cost
market        a block of paths at the year ends
fund          the fund's accounts and its manager's rules
projection    the fund and its policies together
values        the projections of a valuation, path by path
analysis      the figures that follow from them
margins       values as margins on a discount rate
explanation   one policy on one path
stress        today's value under a stress
book          the `Book`
"""

from valuation.books.with_profit import book as book
