"""The page, and the table of every figure behind it."""

import math
import re
import textwrap
from collections import Counter

import numpy as np
import pandas as pd

from benchmarks.validation.comparison import STANDARD_ERRORS, Verdict

OPENING = """\
# Validation

thiele's figures beside those of the five papers that it follows, EIOPA's curves, QuantLib and lifelib. This page and
[the table of every figure]({figures}) are written by one command, which computes our side afresh. It needs a clone and
`pip install -e '.[dev]'`, and exits with 1 if a verdict is not the one that its text expects.

```sh
python -m benchmarks.validation
```

The tests that each scenario set passes are on [another page](validation-of-sets.md).
"""
READING = f"""\
## How to read the tables

A row is a table of the source, or a part of one. Unless it lists several figures, it shows the **worst**: the one whose
difference is largest against what is allowed. ± is one standard error. **Allowed** is half a unit of the last printed
digit, or a program's numerical tolerance, plus {STANDARD_ERRORS} standard errors of the difference. Where a source
simulated and gives its number of paths, its error is estimated from ours and included. Seeds are fixed.

- **agrees**: every figure is within what is allowed.
- **close**: not all are, but all are within the further band in brackets. The bands were set with the gaps in view, so
  they describe a gap and do not prove it harmless.
- **print is wrong**: the figures differ, and evidence that does not rest on thiele puts the fault in the source. Its
  authors have not been asked.
- **not reproduced**: the figures differ, and the cause is not established.

Our figures come from run files and the public Python functions, except in rows marked †, which call an inner function.
Rows that begin with "Evidence" set our figure beside a separate calculation, and not beside a printed one. Those
calculations and this page are the project's own work, and no independent review.
"""


def plain(value, digits):
    """To so many significant digits, with an exponent only if it is tiny."""
    if value and abs(value) < 1e-7:
        return f"{value:.1e}"
    return np.format_float_positional(value, digits, unique=False, fractional=False, trim="-")


def _numbers(pair):
    places = min(max(1 - math.floor(math.log10(pair.allowed)), 0), 10)
    if pair.printed:
        digits = len(pair.printed.partition(".")[2])
        places = min(max(places, digits), digits + 2)

    def number(text, error):
        return f"{text} ± {plain(error, 2)}" if error > 1e-10 else text

    theirs = number(pair.printed or f"{pair.theirs:.{places}f}", pair.their_error)
    difference = plain(pair.difference, 2) if abs(pair.difference) < 10 else f"{pair.difference:.0f}"
    return [theirs, number(f"{pair.ours:.{places}f}", pair.our_error), difference, plain(pair.allowed, 2)]


def _verdict(comparison):
    verdict = comparison.verdict
    if not comparison.holds:
        return f"**UNEXPECTED: {verdict}**"
    if verdict == Verdict.CLOSE:
        bands = {
            f"{100 * comparison.relative_band:g}%": comparison.relative_band,
            plain(comparison.band, 2): comparison.band,
        }
        return f"close ({' + '.join(text for text, band in bands.items() if band)})"
    return verdict if verdict == Verdict.AGREES else f"**{verdict}**"


def _markdown(header, rows):
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows))


def _wrapped(text, first=""):
    indents = {"initial_indent": first, "subsequent_indent": " " * len(first)}
    return textwrap.fill(" ".join(text.split()), 128, break_on_hyphens=False, break_long_words=False, **indents)


def _link(source):
    anchor = re.sub(r"[^\w -]", "", source.name.lower()).replace(" ", "-")
    return f"[{source.name}](#{anchor})"


def table(comparisons):
    """With its notes, each of which is given once."""
    notes = list(dict.fromkeys(comparison.note for comparison in comparisons if comparison.note))
    rows = []
    for comparison in comparisons:
        note = f", note {notes.index(comparison.note) + 1}" if comparison.note else ""
        agreeing = f"{sum(pair.agrees for pair in comparison.pairs):,} of {len(comparison.pairs):,}"
        first = [comparison.title, _verdict(comparison) + note, agreeing]
        for number, pair in enumerate(comparison.on_page):
            rows.append([*([""] * 3 if number else first), pair.label, *_numbers(pair)])
    header = ["Comparison", "Verdict", "Agreeing", "Figure", "Source", "thiele", "Difference", "Allowed"]
    listed = "\n".join(_wrapped(note, f"{number}. ") for number, note in enumerate(notes, 1))
    return f"{_markdown(header, rows)}\n\n{listed}".rstrip()


def _summary(sources):
    rows = []
    for source in sources:
        counts = Counter(comparison.verdict for comparison in source.comparisons)
        size = sum(len(comparison.pairs) for comparison in source.comparisons)
        rows.append([_link(source), source.subject, f"{size:,}", *(counts[verdict] or "" for verdict in Verdict)])
    header = ["Source", "Tests", "Figures", "Rows that agree", "Close", "Print is wrong", "Not reproduced"]
    parts = ["## Summary", _markdown(header, rows)]
    findings = {
        "**These verdicts are not the expected ones, and the text below does not allow for them:**": (
            lambda comparison: not comparison.holds
        ),
        "The print is wrong in:": lambda comparison: comparison.verdict == Verdict.WRONG,
        "thiele does not reproduce:": lambda comparison: comparison.verdict == Verdict.NOT_REPRODUCED,
    }
    for heading, applies in findings.items():
        titles = {source.name: [each.title for each in source.comparisons if applies(each)] for source in sources}
        if lines := [_wrapped(f"{name}: {'; '.join(found)}.", "- ") for name, found in titles.items() if found]:
            parts += [heading, "\n".join(lines)]
    limit = """No published figure tests the standard formula's capital, the risk margin or the analysis of change, nor
        the hedges' variances, the indifference prices or the longevity books, for which the sources print none. The
        test suite checks those against identities and separate calculations."""
    return [*parts, _wrapped(limit)]


def page(sources, figures_file):
    references = "\n".join(_wrapped(source.reference, "- ") for source in sources)
    parts = [
        OPENING.format(figures=figures_file).strip(),
        *_summary(sources),
        "## Sources",
        references,
        READING.strip(),
    ]
    for source in sources:
        parts += [f"## {source.name}", _wrapped(source.introduction), table(source.comparisons)]
        parts.append(_wrapped(f"Not attempted: {source.not_attempted}"))
    return "\n\n".join(parts) + "\n"


def figures(sources):
    return pd.DataFrame(
        {
            "source": source.name,
            "comparison": comparison.title,
            "figure": pair.label,
            "theirs": pair.printed or f"{pair.theirs:.12g}",
            "ours": f"{pair.ours:.12g}",
            "standard_error": f"{pair.our_error:.2g}",
            "difference": f"{pair.difference:.3g}",
            "allowed": f"{pair.allowed:.3g}",
            "agrees": pair.agrees,
        }
        for source in sources
        for comparison in source.comparisons
        for pair in comparison.pairs
    )
