"""Writes docs/validation.md, and beside it a CSV file of every figure."""

import argparse
import importlib
import sys
import tempfile
import time
from contextlib import chdir
from pathlib import Path

import thiele
from benchmarks.validation import page

SOURCES = ("dahl", "castellani", "nijman_koijen", "mackay_wuthrich", "alm_lindskog", "eiopa", "quantlib", "lifelib")
PAGE = Path(__file__).parents[2] / "docs" / "validation.md"


def load(name):
    try:
        return importlib.import_module(f"benchmarks.validation.{name}")
    except ModuleNotFoundError as error:
        raise thiele.ThieleError(f"{error.name} is not installed. Run: pip install -e '.[dev]'") from None


def compare(modules):
    for module in modules:
        start = time.process_time()
        with tempfile.TemporaryDirectory(prefix="thiele-validation-") as folder, chdir(folder):
            source = module.compare()
        print(f"{source.name}: {time.process_time() - start:.1f} s of processor time", file=sys.stderr)
        yield source


def write(sources, file):
    figures = file.with_suffix(".csv")
    file.parent.mkdir(parents=True, exist_ok=True)
    page.figures(sources).to_csv(figures, index=False, lineterminator="\n", encoding="utf-8")
    file.write_text(page.page(sources, figures.name), encoding="utf-8", newline="\n")


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.validation", description=__doc__)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--out", type=Path, default=PAGE, metavar="PAGE.md", help="write the page there instead")
    choice.add_argument("--only", choices=SOURCES, help="print one source's table, and write nothing")
    choice.add_argument(
        "--eiopa",
        nargs=2,
        type=Path,
        metavar=("TERM_STRUCTURES", "QB_SW"),
        help="check every curve in a month's two workbooks, and write nothing",
    )
    options = parser.parse_args(arguments)
    if options.out.suffix != ".md":
        parser.error("--out must name a file that ends in .md")
    try:
        if options.eiopa:
            comparisons = load("eiopa").whole_workbook(*options.eiopa)
        else:
            sources = list(compare([load(name) for name in SOURCES if options.only in (None, name)]))
            comparisons = [comparison for source in sources for comparison in source.comparisons]
    except thiele.ThieleError as error:
        print(error, file=sys.stderr)
        return 2
    if options.eiopa or options.only:
        print(page.table(comparisons))
    else:
        write(sources, options.out)
    failed = [comparison for comparison in comparisons if not comparison.holds]
    for comparison in failed:
        print(f"{comparison.title}: expected '{comparison.expected}', found '{comparison.verdict}'", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
