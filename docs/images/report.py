"""Makes report.png: `python -m docs.images.report`, from a clone with the extra `dev` and with Chromium."""

import contextlib
import io
import tempfile
import tomllib
from pathlib import Path

import pandas as pd
from PIL import Image

import thiele
from pipeline.inputs.run_file import with_overrides
from tests.browser import chromium
from tests.closes import DECEMBER, MONTH, NOVEMBER, closed

PICTURE = Path(__file__).resolve().with_suffix(".png")


def november_files():
    """An invented month before the example's date: lower rates, younger lives, and three policies not yet sold."""
    curve = pd.read_csv("curve.csv")
    curve.assign(rate=curve["rate"] - 0.0012).to_csv("november_curve.csv", index=False)
    holdings = pd.read_csv("holdings.csv")
    coupons = (holdings["face"] * holdings["coupon"]).sum()  # they fall due in December
    holdings.loc[holdings["kind"] == "cash", "market_value"] -= coupons
    holdings.assign(maturity=holdings["maturity"] + MONTH).to_csv("november_holdings.csv", index=False)
    overrides = {"curve.file": "november_curve.csv", "assets.holdings": "november_holdings.csv"}
    for book, unsold, exits in (("protection", 3, 0.005), ("annuities", 0, 0.002)):
        policies = pd.read_csv(f"{book}.csv").iloc[unsold:]
        earlier = {"age": policies["age"] - MONTH, "term": policies["term"] + MONTH * (policies["term"] > 0)}
        policies.assign(count=policies["count"] * (1 + exits), **earlier).to_csv(f"november_{book}.csv", index=False)
        overrides[f"books.{book}.policies"] = f"november_{book}.csv"
    return overrides


def two_closes():
    run = tomllib.loads(thiele.init(".").read_text(encoding="utf-8"))
    del run["risk"], run["scenarios"]["real_world"]
    changes = {"valuation_date": NOVEMBER, "books.protection.expenses.per_policy": 55, **november_files()}
    closed(with_overrides(run, changes))
    return closed(run | {"valuation_date": DECEMBER}, out="results")


def photograph(report):
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 900, "height": 1400})
        page.goto(report.resolve().as_uri())
        box = page.locator("#summary").bounding_box()
        shot = page.screenshot(clip={"x": 0, "y": box["y"] - 20, "width": 900, "height": box["height"] + 40})
    Image.open(io.BytesIO(shot)).convert("RGB").quantize(96).save(PICTURE, optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        photograph(two_closes().folder / "report.html")
