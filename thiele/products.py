"""What a product of your own may import: `from thiele.products import exp, log, monthly_rate`."""

from valuation.products.functions import exp, log, monthly_rate

__all__ = ["exp", "log", "monthly_rate"]
