"""Products that are written as a Python step for one policy in one period. Unit-linked books are one of them.

functions    exp, log and monthly_rate as a product's file sees them
language     a product's text, checked, and what it uses
portfolio    policies and assumptions as plain data
reading      the columns that any product may have
timeline     a block of paths, period by period
interpreter  runs the text as it stands, for debugging, `explain` and error messages
frame        the loops over policies and periods, which every kernel shares
translation  turns the text into a kernel with paths innermost
projection   a block of paths
book         the `Book`
"""
