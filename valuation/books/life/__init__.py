"""The book kind `life`: fixed benefits on one life, valued in closed form at every date and path.

settings    the run-file keys
policies    the policy file, checked and laid out for the kernels
contract    one policy's payments, and their sums by cohort
cohorts     policies pooled by table and age, and their survival along paths
reserves    each date's reserve as a polynomial in the mortality factor
deaths      the variance from random deaths
projection  a block of paths
book        the `Book`
"""

from valuation.books.life import book as book
