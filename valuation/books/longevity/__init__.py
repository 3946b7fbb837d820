"""Books that trade or share longevity risk (Dahl 2005, chapter 3), valued in closed form at every date and path.

rows         what their files have in common
claims       payments that depend on one cohort's survival, and their prices
survivor     the kind `survivor`: bonds, swaps and options on a survival index
linked       the kind `mortality-linked`: endowments whose benefit follows that index
equations    Thiele's equation for an active and a disabled state
states       one such policy along paths
multi_state  the kind `multi-state`
stress       the three kinds under a stress
"""

from valuation.books.longevity import linked as linked
from valuation.books.longevity import multi_state as multi_state
from valuation.books.longevity import survivor as survivor
