import re
from importlib.util import find_spec
from urllib.parse import urlsplit

import pytest

from tests.docs.pages import PAGES, anchors, inline_code, shell_lines, spans
from tests.support import ROOT

SOURCE_PATH = re.compile(r"(?<![\w/.])(?:adapters|bot|deploy|docs|tests)/[\w./-]*\w")


def links(page):
    """Each link within the project, as its target and anchor."""
    written = [span.attrs["href"] for span in spans(page, "link_open")]
    written += [span.attrs["src"] for span in spans(page, "image")]
    here = ROOT / page
    urls = (url for url in map(urlsplit, written) if not url.scheme)
    return [((here.parent / (url.path or here.name)).resolve(), url.fragment) for url in urls]


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for target, anchor in links(page):
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{target} has no #{anchor}"


@pytest.mark.parametrize("page", PAGES)
def test_every_source_file_and_module_that_is_named_exists(page):
    code = "\n".join([*inline_code(page), *shell_lines(page)])
    assert [path for path in SOURCE_PATH.findall(code) if not (ROOT / path).exists()] == []
    assert [name for name in re.findall(r"python -m ([\w.]+)", code) if not find_spec(name)] == []


def test_the_readme_links_to_every_page():
    linked = {target for target, _ in links("README.md")}
    assert [page for page in PAGES if ROOT / page not in linked] == ["README.md"]


def test_every_page_that_a_message_or_a_comment_names_exists():
    sources = (path for top in ("bot", "adapters") for path in (ROOT / top).rglob("*.py"))
    texts = (path.read_text(encoding="utf-8") for path in sources)
    named = {page for text in texts for page in re.findall(r"\bdocs/[\w/-]+\.md", text)}
    assert named
    assert named <= set(PAGES)
