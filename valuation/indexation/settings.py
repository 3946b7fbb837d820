"""The keys with which a book is indexed."""

from __future__ import annotations

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from storage.faults import Fault, Faults
from storage.settings import Number, Settings
from valuation.assets import Rebalancing

Maturities = tuple[Annotated[Number, Field(gt=0, le=150)], ...]
Threshold = Annotated[Number, Field(gt=0, le=10)]
Share = Annotated[Number, Field(gt=0, le=1)]


class CatchUp(Settings):
    above: Threshold
    """The funding ratio above which assets are used to make good missed increases and cuts."""
    share: Share = 1.0
    """The share of those assets that is used each year."""


class Cuts(Settings):
    below: Threshold
    """The funding ratio below which pensions are cut."""
    share: Share = 1.0
    """The share that is made each year of the cut that would restore that ratio."""


class Ladder(Settings):
    """The share of each year's increase that is granted rises in a straight line with the funding ratio."""

    lower: Number = Field(le=10)
    """No increase at or below this funding ratio; 1.05 is 105%."""
    upper: Number = Field(le=10)
    """The whole increase at or above this funding ratio."""
    catch_up: CatchUp | None = None
    """Makes good missed increases when the fund is rich."""
    cuts: Cuts | None = None
    """Lowers pensions when the fund is poor."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.upper <= self.lower:
            raise ValueError("upper must be above lower. For a single threshold, set them close together.")
        if self.catch_up and self.catch_up.above < self.upper:
            raise ValueError("catch_up.above is below upper. Catch up only once the year's increase is granted.")
        if self.cuts and self.cuts.below > self.lower:
            raise ValueError("cuts.below is above lower. Cut only where no increase is granted.")
        return self


class Fund(Settings):
    """The assets from which the book's payments are made."""

    mix: dict[str, Number]
    """Constant weights that add up to 1, on `cash`, bonds such as `bond_10y`, and traded indices."""
    funding_ratio: Number | None = Field(default=None, ge=0, le=10)
    """Today's assets over the market value of the payments without further increases."""
    assets: Number | None = Field(default=None, ge=0)
    """Today's assets in money, in place of `funding_ratio`."""
    rebalancing: Rebalancing = "each-step"
    """Whether the mix is restored at each step of the set, or continuously."""

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if (self.funding_ratio is None) == (self.assets is None):
            raise ValueError("the fund needs one size. Give either funding_ratio or assets.")
        return self

    def size(self, nominal_value: float) -> float:
        return self.assets if self.assets is not None else (self.funding_ratio or 0.0) * nominal_value


class Replication(Settings):
    """The maturities, in years, of the zero-coupon bonds that replicate the book."""

    bonds: Maturities = ()
    """The maturities of nominal zeros, in years."""
    linked_bonds: Maturities = ()
    """The maturities of zeros that pay the index, in years."""


class RealBond(Settings):
    maturity: Number = Field(ge=1, le=150, multiple_of=1)
    """In whole years."""
    price: Number = Field(gt=0, le=10)
    """Of a zero-coupon bond that pays the index, which is 1 today."""


class Indexation(Settings):
    """Keys of a book whose payments can be tied to an index."""

    index: str | None = None
    """An index of the scenario set. Without one, payments are nominal."""
    increases: Literal["yearly", "continuous"] | None = None
    """Whether a payment follows the index to its own date, or to the last anniversary of the valuation date.
    `continuous` unless there is a cap, a floor or a ladder."""
    cap: Number | None = Field(default=None, gt=-1, lt=1)
    """The largest yearly increase; 0.05 is 5%."""
    floor: Number | None = Field(default=None, gt=-1, lt=1)
    """The smallest yearly increase; 0 keeps deflation from lowering payments."""
    ladder: Ladder | None = None
    """Makes each year's increase depend on the funding ratio."""
    fund: Fund | None = None
    """The assets whose funding ratio a ladder follows."""
    actuarial_rate: Number | None = Field(default=None, gt=-0.1, lt=0.5)
    """The fixed rate, compounded yearly, of the actuarial value. With a ladder it is 0.04 unless given."""
    replication: Replication | None = None
    """The bonds that replicate the book, in place of the default ones."""
    price_of_risk_history: Number | None = Field(default=None, gt=0)
    """Years of data behind the rates model's prices of risk, for the interval of the market value's ratio."""
    real_bond: RealBond | None = None
    """A price from which the trend of a `rate-linked` index is implied."""

    @property
    def yearly(self) -> bool:
        return self.increases == "yearly" or self.limited or self.ladder is not None

    @property
    def limited(self) -> bool:
        return self.cap is not None or self.floor is not None

    @property
    def log_limits(self) -> tuple[float, float]:
        low = -math.inf if self.floor is None else math.log1p(self.floor)
        return low, math.inf if self.cap is None else math.log1p(self.cap)

    def check_keys(self) -> None:
        """Raise a fault for every key that makes no sense beside the others."""
        faults = Faults()
        if self.index is None:
            for key in Indexation.model_fields:
                if key != "actuarial_rate" and getattr(self, key) is not None:
                    faults.add(Fault("this key is for indexed payments", "Add index, or remove it.", key=key))
        if self.increases == "continuous" and self.yearly:
            faults.add(Fault("a cap, a floor or a ladder acts once a year", 'Set it to "yearly".', key="increases"))
        if self.cap is not None and self.floor is not None and self.cap < self.floor:
            faults.add(Fault("the cap is below the floor", "Raise it.", key="cap"))
        if self.ladder and not self.fund:
            faults.add(Fault("a ladder needs a fund", "Add fund, with its funding_ratio and mix.", key="ladder"))
        if self.fund and not self.ladder:
            faults.add(Fault("a fund has no effect without a ladder", "Add ladder, or remove it.", key="fund"))
        faults.raise_any()
