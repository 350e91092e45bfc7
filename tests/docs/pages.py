"""The manual's pages, parsed."""

import re
import shlex
from functools import cache

from markdown_it import MarkdownIt

from tests.support import ROOT

PAGES = sorted(
    str(path.relative_to(ROOT)) for path in (*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"))
)
# What may stand before the program on a line of shell.
_COMMAND = re.compile(
    r"(?P<wrapper>docker compose exec bot |sudo -u perpmaker \S*/)?"
    r"(?:env \$\(cat \S+\) )?perpmaker (?P<arguments>[a-z].*)"
)


@cache
def blocks(page):
    return MarkdownIt().enable("table").parse((ROOT / page).read_text(encoding="utf-8"))


def spans(page, kind):
    return [span for block in blocks(page) for span in block.children or () if span.type == kind]


def inline_code(page):
    return [span.content for span in spans(page, "code_inline")]


def shell_lines(page):
    texts = (b.content for b in blocks(page) if b.type == "code_block" or b.info in ("sh", "bash"))
    return [line for text in texts for line in text.replace("\\\n", " ").splitlines()]


def commands(lines, wrapped=True):
    """Each `perpmaker` line's arguments. A `wrapped` one runs in Docker or as another user."""
    found = filter(None, map(_COMMAND.fullmatch, lines))
    return [
        shlex.split(each["arguments"], comments=True)
        for each in found
        if wrapped or not each["wrapper"]
    ]


def anchors(page):
    """As GitHub makes them from headings."""
    pairs = zip(blocks(page), blocks(page)[1:], strict=False)
    titles = (title.content for opening, title in pairs if opening.type == "heading_open")
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}
