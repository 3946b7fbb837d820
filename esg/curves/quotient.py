"""One curve over another, and curves as parameters of models."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BeforeValidator, PlainSerializer

from esg.curves import CURVES, Curve
from esg.numerics import Array

AnyCurve = Annotated[
    Curve,
    BeforeValidator(lambda raw: raw if isinstance(raw, Curve) else CURVES.parse(raw)),
    PlainSerializer(lambda curve: CURVES.dump(curve)),
]


@CURVES.register
class Quotient(Curve):
    """Its rates are the first curve's less the second's, as real rates are nominal ones less inflation."""

    form: Literal["quotient"] = "quotient"
    numerator: AnyCurve
    denominator: AnyCurve

    @property
    def reach(self) -> float:
        return min(self.numerator.reach, self.denominator.reach)

    def log_discount(self, times: Array) -> Array:
        return self.numerator.log_discount(times) - self.denominator.log_discount(times)
