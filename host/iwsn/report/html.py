"""Building pages so that text is escaped unless it is known to be markup."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

from iwsn.text import printable


class Markup(str):
    """Text that is HTML already."""


def markup(content: object) -> Markup:
    return content if isinstance(content, Markup) else Markup(escape(printable(str(content))))


def tag(name: str, *children: object, **attributes: str) -> Markup:
    """An element. `class_` stands for class, and `data_id` for data-id."""
    written = "".join(
        f' {k.rstrip("_").replace("_", "-")}="{escape(v)}"' for k, v in attributes.items()
    )
    return Markup(f"<{name}{written}>{''.join(map(markup, children))}</{name}>")


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Markup:
    head = (
        tag("thead", tag("tr", *(tag("th", heading) for heading in headings))) if headings else ""
    )
    return tag(
        "table", head, tag("tbody", *(tag("tr", *(tag("td", c) for c in row)) for row in rows))
    )


def asset(name: str, package: str = "iwsn.report") -> Markup:
    """A file of the package's assets folder: a script, a style sheet or a piece of a page."""
    return Markup(files(package).joinpath("assets", name).read_text(encoding="utf-8"))


def page(title: str, *body: object, kind: str = "sheet") -> str:
    """A whole page that needs no other file and may fetch nothing but from its own server."""
    policy = (
        "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; "
        "img-src data:; connect-src 'self'"
    )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,">'
        f"{tag('title', title)}{tag('style', asset('style.css'))}</head>\n"
        f"{tag('body', *body, class_=kind)}</html>\n"
    )
