"""The chart of docs/performance.md: a panel of labelled bars for each kind of work, on one logarithmic scale each."""

import math
from html import escape

WIDTH, LEFT, RIGHT, ROW = 760, 16, 670, 36


def chart(rows):
    panels = {}
    for row in rows:
        panels.setdefault(row.chart, []).append(row)
    parts, top = [], 0
    for title, bars in panels.items():
        parts.append(f'<g transform="translate(0 {top})">{_panel(title, bars)}</g>')
        top += 76 + ROW * len(bars)
    size = f'width="{WIDTH}" height="{top}" viewBox="0 0 {WIDTH} {top}"'
    style = 'font-family="Helvetica,Arial,sans-serif" font-size="12" fill="#222"'
    paper = '<rect width="100%" height="100%" fill="#fff"/>'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {size} {style}>', paper, *parts, "</svg>\n"])


def _panel(title, bars):
    logarithms = [math.log10(bar.value) for bar in bars]
    low, high = math.floor(min(logarithms) - 0.1), math.ceil(max(logarithms))
    bottom = 34 + ROW * len(bars)

    def across(logarithm):
        return round(LEFT + (RIGHT - LEFT) * (logarithm - low) / (high - low), 1)

    parts = [_text(title, LEFT, 22, 'font-weight="bold" font-size="14"')]
    for power in range(low, high + 1):
        parts.append(f'<path d="M{across(power)} 32V{bottom + 4}" stroke="#e4e4e4"/>')
        parts.append(_text(f"{10.0**power:,g}", across(power), bottom + 17, 'text-anchor="middle"'))
    parts.append(_text(f"{bars[0].unit}, log scale; less is faster", WIDTH / 2, bottom + 33, 'text-anchor="middle"'))
    for number, (bar, logarithm) in enumerate(zip(bars, logarithms, strict=True)):
        top, end = 34 + ROW * number, across(logarithm)
        colour = "#17406d" if bar.work.startswith("thiele") else "#b4b4b4"
        parts.append(_text(bar.work.replace("`", ""), LEFT + 2, top + 12))
        parts.append(f'<rect x="{LEFT}" y="{top + 17}" width="{end - LEFT:.1f}" height="13" fill="{colour}"/>')
        parts.append(_text(bar.figure, end + 5, top + 28, 'font-weight="bold"'))
    return "\n".join(parts)


def _text(words, x, y, attributes=""):
    return f'<text x="{x:g}" y="{y:g}" {attributes}>{escape(words)}</text>'
