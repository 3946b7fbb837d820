"""Each rates model's prices of swaptions and caps, without simulation."""

from __future__ import annotations

import functools
import math
from itertools import product

import numpy as np
from scipy.special import chndtr, ndtr

from esg.calibration.instruments import Basket, Instrument, falls_on
from esg.components import RatesModel
from esg.curves.affine import log_shift
from esg.grid import Grid
from esg.models.cir import SquareRootRates
from esg.models.gaussian import GaussianRates
from esg.models.market_model import MarketModel, discount_within, split_years, todays_forwards
from esg.numerics import Array
from esg.numerics.decay import decayed
from storage.faults import refuse


def can_price(model: RatesModel, instrument: Instrument) -> bool:
    """A discrete model prices only what expires on its own dates."""
    frequency = model.moves_per_year() if isinstance(model, GaussianRates) else None
    return frequency is None or falls_on(instrument, Grid(1000 * frequency, frequency))


@functools.singledispatch
def model_prices(model: RatesModel, basket: Basket) -> Array:
    """By instrument, with the model fitted or shifted to the basket's curve."""
    raise refuse("this rates model has no formula for swaptions and caps")


@model_prices.register
def _gaussian(model: GaussianRates, basket: Basket) -> Array:
    """Closed form in the direction that moves the swap, and Gauss-Hermite in the two largest others."""
    if (frequency := model.moves_per_year()) and (
        off := np.abs((basket.expiry * frequency + 0.5) % 1 - 0.5)
    ).max() > 1e-3:
        instrument = basket.instruments[basket.owner[off.argmax()]]
        raise refuse(f"{instrument} expires between the model's dates", "Leave it out.")
    variances, axes = np.linalg.eigh(model.covariance(basket.expiry))
    roots = axes * np.sqrt(np.maximum(variances, 0.0))[:, None, :]
    # At expiry a bond is its forward price times exp(-v . z - v . v / 2), with z standard normal.
    v = np.einsum("jop,ojk->opk", np.array(model.durations(basket.tenors)), roots)
    values = basket.coupons * basket.prices / basket.start_price[:, None]
    main = np.einsum("op,opk->ok", values, v)
    main /= np.maximum(np.linalg.norm(main, axis=1, keepdims=True), 1e-100)
    along = np.einsum("opk,ok->op", v, main)
    rest = v - along[..., None] * main[:, None, :]
    others = np.linalg.eigh(np.einsum("op,opk,opl->okl", np.abs(values), rest, rest))[1][..., :0:-1][..., :2]
    across = np.einsum("opk,okl->opl", rest, others)
    nodes, weights = _gauss_hermite(across.shape[-1])
    given = values * np.exp(-np.einsum("opl,nl->nop", across, nodes) - (across**2).sum(axis=-1) / 2)
    boundary = _boundary(given * np.exp(-(along**2) / 2), along, -38.0, 38.0)
    side = basket.side
    bond = (given * ndtr(-side[:, None] * (boundary[..., None] + along))).sum(axis=-1)
    price = (weights[:, None] * side * (ndtr(-side * boundary) - bond)).sum(axis=0)
    return basket.total(basket.start_price * np.maximum(price, 0.0))


@model_prices.register
def _square_root(model: SquareRootRates, basket: Basket) -> Array:
    """Exact: under each bond's forward measure the state at expiry is a scaled noncentral chi-square."""
    a, s, own, expiry = model.mean_reversion, model.volatility, model.unshifted_curve(), basket.expiry[:, None]
    if s < 1e-6:
        return basket.total(basket.annuity * np.maximum(basket.side * (basket.forward - basket.strike), 0.0))
    intercept, slopes = own.coefficients(basket.tenors)
    at_zero = basket.coupons * np.exp(intercept + log_shift(basket.curve, own, expiry, basket.tenors))
    boundary = _boundary(at_zero, slopes, 0.0, 10.0)[:, None]
    h = math.sqrt(a**2 + 2 * s**2)
    grown = 2 / (s**2 * decayed(h, expiry))
    rho = grown * np.exp(-h * expiry)
    scale = rho + (a + h) / s**2 + np.column_stack([np.zeros(len(expiry)), slopes])
    amounts = np.column_stack([basket.start_price, -basket.coupons * basket.prices])
    below, due = np.zeros(amounts.shape), amounts != 0
    freedom = max(4 * a * model.long_run_mean / s**2, 1e-12)
    below[due] = chndtr((2 * boundary * scale)[due], freedom, (2 * rho * grown * model.short_rate / scale)[due])
    exercised = np.where(basket.side[:, None] > 0, 1 - below, -below)
    return basket.total(np.maximum((amounts * exercised).sum(axis=1), 0.0))


@model_prices.register
def _market(model: MarketModel, basket: Basket) -> Array:
    """Black's formula for the shifted swap rate, with its weights on the forwards frozen.

    They are frozen on the mean curve halfway to expiry, under the swap's annuity measure. Today's curve would
    overstate the volatility of a 30 x 30 swaption by 5%, because the drift steepens the curve.
    """
    years = np.arange(int((basket.expiry[:, None] + basket.tenors).max() + 1e-9) + 1)
    model.require_above_floor(basket.curve, len(years))
    today, passing = todays_forwards(basket.curve, len(years)), years[: math.ceil(basket.expiry.max())]
    ahead = years - passing[:, None]
    loadings = model.forward_volatilities()[np.where((ahead > 0) & (ahead < model.forwards), ahead, 0)]
    loadings = np.ascontiguousarray(loadings.transpose(0, 2, 1))  # by (passing year, shock, forward)

    def volatility(exposure: Array) -> Array:
        return np.asarray(np.einsum("on,ykn->oyk", exposure, loadings))

    def time_spent(end: Array) -> Array:
        return np.clip(end[:, None] - passing, 0.0, 1.0)

    forwards, half = np.tile(today, (len(basket.expiry), 1)), time_spent(basket.expiry / 2)
    annuity = half[..., None] * volatility(_swap_exposures(model, basket, today, forwards)[1])
    bonds = np.cumsum(loadings * model.price_effect(today, np.ones(1)), axis=-1)
    drift = np.einsum("oyk,ykn->on", annuity, loadings) - np.einsum("oy,yn->on", half, (loadings * bonds).sum(axis=1))
    forwards = (today + model.shift) * np.exp(np.clip(drift, -3.0, 3.0)) - model.shift
    rates = (volatility(_swap_exposures(model, basket, today, forwards)[0]) ** 2).sum(axis=-1)
    variance = (rates * time_spent(basket.expiry)).sum(axis=1)
    return basket.lognormal_prices(np.sqrt(variance / basket.expiry), model.shift)


def _swap_exposures(model: MarketModel, basket: Basket, today: Array, forwards: Array) -> tuple[Array, Array]:
    """By (option, forward): the change in log(swap rate + shift), and in log annuity, per unit of log(F + shift)."""
    whole, part = split_years(basket.expiry[:, None] + np.pad(basket.tenors, ((0, 0), (1, 0))))
    options = np.arange(len(forwards))[:, None]
    last, changes = forwards[options, whole], (1 + today) / (1 + forwards)
    prices = np.column_stack([basket.start_price, basket.prices]) * (changes.cumprod(axis=1) / changes)[options, whole]
    prices *= discount_within(part, last) / discount_within(part, today[whole])
    places = (whole + options * len(today)).ravel()

    def exposure(values: Array) -> Array:
        due, within = (
            np.bincount(places, each.ravel(), forwards.size).reshape(forwards.shape)
            for each in (values, values * model.price_effect(last, part))
        )
        later = due[:, ::-1].cumsum(axis=1)[:, ::-1] - due
        return np.asarray(within + later * model.price_effect(forwards, np.ones(1)))

    fixed = np.pad(basket.accruals, ((0, 0), (1, 0))) * prices
    floating = np.column_stack([np.ones(len(prices)), -basket.redemption]) * prices
    annuity = fixed.sum(axis=1, keepdims=True)
    rate = floating.sum(axis=1, keepdims=True) / annuity
    return exposure(floating - rate * fixed) / (annuity * (rate + model.shift)), exposure(fixed) / annuity


@functools.cache
def _gauss_hermite(dimensions: int) -> tuple[Array, Array]:
    rules = [list(zip(*np.polynomial.hermite_e.hermegauss(order), strict=True)) for order in (5, 2)[:dimensions]]
    points = np.array(list(product(*rules))).reshape(math.prod(map(len, rules)), dimensions, 2)
    weights = points[..., 1].prod(axis=1)
    return points[..., 0], weights / weights.sum()


def _boundary(amounts: Array, slopes: Array, low: float, high: float) -> Array:
    """The z between `low` and `high` at which the sum over the last axis of amount exp(-slope z) is 1."""
    z, received, paid = np.zeros(amounts.shape[:-1]), np.maximum(amounts, 0.0), np.maximum(-amounts, 0.0)
    for _ in range(50):  # Newton's method on log(received / (1 + paid)), which is nearly linear
        discount = np.exp(np.clip(-slopes * z[..., None], -300.0, 300.0))
        up, down = np.einsum("...p,...p", received, discount) + 1e-300, 1 + np.einsum("...p,...p", paid, discount)
        discount *= slopes
        slope = np.einsum("...p,...p", received, discount) / up - np.einsum("...p,...p", paid, discount) / down
        z, before = np.clip(z + np.log(up / down) / np.maximum(slope, 1e-100), low, high), z
        if np.abs(z - before).max() < 1e-7:
            break
    return z
