"""The README and the pages under docs/, parsed.

Blocks of `sh` and `python` are run, in order, by tests/system/test_manual.py. A block of `toml` is checked against
the run file's schema. After the language, `title="NAME"` makes a block the file of that name, `title="NAME, continued"`
adds to that file, and `title="output"` is what the block before it prints, with ... for what is left out.
`<!-- not run: REASON -->` before a block keeps it from being run.
"""

import itertools
import re
import shlex
from dataclasses import dataclass
from functools import cache

from markdown_it import MarkdownIt

from tests.support import ROOT

PAGES = ("README.md", *sorted(path.relative_to(ROOT).as_posix() for path in (ROOT / "docs").rglob("*.md")))
RUNNABLE = ("sh", "python")


@dataclass(frozen=True)
class Block:
    place: str
    language: str
    """Empty for an indented block."""
    title: str | None
    text: str
    not_run: str | None

    @property
    def runs(self):
        """Benchmarks take minutes, so test_pages.py only checks that they exist."""
        benchmarks = all(line.startswith("python -m benchmarks") for line in self.text.splitlines())
        return self.language in RUNNABLE and not (self.title or self.not_run or benchmarks)

    @property
    def continues(self):
        return (self.title or "").endswith(", continued")

    def commands(self):
        """The words of each command, and the exit status that its comment gives."""
        for line in self.text.replace("\\\n", " ").splitlines():
            if words := shlex.split(line, comments=True):
                status = re.search(r"#.*exits with (\d)", line)
                yield words, int(status[1]) if status else 0


@cache
def _tokens(page):
    return MarkdownIt().enable("table").parse((ROOT / page).read_text(encoding="utf-8"))


def _inline(page):
    return [child for token in _tokens(page) for child in token.children or ()]


def blocks(page):
    tokens, found = _tokens(page), []
    for before, token in zip([None, *tokens], tokens, strict=False):
        if token.type in ("fence", "code_block"):
            mark = before and before.type == "html_block" and re.search(r"<!-- not run: (.+) -->", before.content)
            language, title = token.info.partition(" ")[0], re.search(r'title="(.+)"', token.info)
            place = f"{page}:{token.map[0] + 1}"
            found.append(Block(place, language, title and title[1], token.content, mark[1] if mark else None))
    return found


def quoted(page):
    """What stands in backticks."""
    return [token.content for token in _inline(page) if token.type == "code_inline"]


def links(page):
    return [
        token.attrs.get("href") or token.attrs["src"] for token in _inline(page) if token.type in ("link_open", "image")
    ]


def anchors(page):
    """As GitHub makes them from headings."""
    tokens, found = _tokens(page), []
    for opening, heading in itertools.pairwise(tokens):
        if opening.type == "heading_open":
            text = "".join(part.content for part in heading.children if part.type in ("text", "code_inline"))
            found.append(re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-"))
    return {f"{name}-{repeats}" if (repeats := found[:at].count(name)) else name for at, name in enumerate(found)}
