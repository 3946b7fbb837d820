"""The book kind `life`: fixed benefits on one life or a couple, valued in closed form at every date and path.

settings    the run-file keys
policies    the policy file, checked
portfolio   checked policies, their stressed copies and their legs
records     what the kernels take
contract    one leg's payments, and their sums by cohort
pooling     the cohorts that stand for a leg
schedule    payments by cohort and tick
cohorts     the cohorts' payments, and their survival along paths
reserves    each date's reserve as a polynomial in the mortality factor
deaths      the variance from random deaths
exits       lives that die and lapse at random
projection  a block of paths
explanation one policy on one path
incurred    claims that are still to be paid at a later close
indexed     the payments as an indexed book needs them
checks      whether a request can be served
stress      today's value under a stress
book        the `Book`
"""

from valuation.books.life import book as book
