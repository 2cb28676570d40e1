"""The manual's links lead somewhere, and its generated pages are current."""

import functools
import re
from pathlib import Path
from urllib.parse import unquote

import pytest
import write_reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@functools.cache
def prose(page):
    """A page without its blocks of code, in which # and ]( mean something else."""
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def relative_links(page):
    return [link for link in re.findall(r"\]\(([^)\s]+)", prose(page)) if "://" not in link]


def file_of(page, link):
    path = link.partition("#")[0]
    return (page.parent / unquote(path)).resolve() if path else page


def resolves(page, link):
    target, anchor = file_of(page, link), link.partition("#")[2]
    return target.exists() and (not anchor or anchor in anchors(target))


def test_a_link_resolves_only_if_both_its_file_and_its_heading_exist():
    index = ROOT / "docs/README.md"
    assert resolves(index, "reference/commands.md#iwsn-plan")
    assert not resolves(index, "reference/commands.md#iwsn-plot")
    assert not resolves(index, "commands.md")


def test_every_relative_link_and_anchor_resolves():
    links = [(page, link) for page in PAGES for link in relative_links(page)]
    assert len(links) > len(PAGES)
    broken = [f"{p.relative_to(ROOT)}: {link}" for p, link in links if not resolves(p, link)]
    assert not broken, "\n".join(broken)


def test_the_index_lists_every_page_of_reference_and_internals():
    index = ROOT / "docs/README.md"
    listed = {file_of(index, link) for link in relative_links(index)}
    pages = {
        page.resolve()
        for part in ("reference", "internals")
        for page in index.parent.glob(f"{part}/*.md")
    }
    assert not pages - listed


def test_every_page_that_the_source_names_exists():
    sources = [ROOT / "run.py", ROOT / "pyproject.toml"]
    for folder in ("host", "firmware", "tools", "tests"):
        found = (ROOT / folder).rglob("*")
        sources += [path for path in found if path.suffix in (".py", ".toml", ".js", ".html")]
    named = {
        (str(source.relative_to(ROOT)), path)
        for source in sources
        for path in re.findall(r"\bdocs/[\w/-]+\.\w+", source.read_text(encoding="utf-8"))
    }
    assert named
    assert not {(source, path) for source, path in named if not (ROOT / path).exists()}


@pytest.mark.parametrize("name", write_reference.PAGES)
def test_a_generated_page_is_current(name):
    written = (write_reference.FOLDER / name).read_text(encoding="utf-8")
    assert written == write_reference.PAGES[name](), "Run python tools/write_reference.py"
