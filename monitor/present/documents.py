"""A result as a list of blocks, which can be shown as text, in a notebook, or as a page."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from markupsafe import Markup

from monitor.present import svg
from monitor.present.svg import Chart
from monitor.present.text_tables import UNLIMITED, table_text


class Heading(NamedTuple):
    text: str


class Lines(NamedTuple):
    lines: Sequence[str]
    is_lead: bool = False


class Table(NamedTuple):
    headings: Sequence[str]
    rows: Sequence[Sequence[Any]]
    numeric: bool = False


class Figures(NamedTuple):
    """Text leaves these out."""

    charts: Sequence[Chart]


Block = Heading | Lines | Table | Figures

_STYLES = """
.precede { font: 15px/1.45 system-ui, sans-serif; color: #17202b; background: #fff;
  max-width: 1020px; padding: .5rem 1rem; }
.precede h2 { font-size: 1.15rem; margin: 1.4rem 0 .4rem; }
.precede p { margin: .3rem 0; }
.precede .lead { font-size: 1.15rem; }
.precede table { border-collapse: collapse; margin: .8rem 0; }
.precede th, .precede td { padding: .25rem 1.4rem .25rem 0; text-align: left;
  border-bottom: 1px solid #e2e6ec; }
.precede figure { display: inline-block; width: 490px; max-width: 100%; margin: .6rem 1rem 0 0;
  vertical-align: top; break-inside: avoid; }
.precede figcaption { font-weight: 600; }
"""


def as_text(blocks: Sequence[Block], width: int | None = UNLIMITED) -> str:
    text, is_under_heading = "", True
    for block in blocks:
        match block:
            case Heading():
                part = block.text
            case Lines():
                part = "\n".join(block.lines)
            case Table():
                part = table_text(*block, width=width)
            case Figures():
                continue
        if part:
            text += ("\n" if is_under_heading else "\n\n") + part
            is_under_heading = isinstance(block, Heading)
    return text.lstrip("\n")


def _each(tag: str, contents: Sequence[Any], attributes: str = "") -> Markup:
    element = Markup(f"<{tag}{attributes}>{{}}</{tag}>")
    return Markup("").join(element.format("-" if one is None else one) for one in contents)


def _html(block: Block) -> Markup:
    match block:
        case Heading():
            return _each("h2", [block.text])
        case Lines():
            return _each("p", block.lines, ' class="lead"' if block.is_lead else "")
        case Table():
            rows = [_each("th", block.headings), *(_each("td", row) for row in block.rows)]
            return _each("table", [_each("tr", rows)])
        case Figures():
            return _each("figure", [_each("figcaption", [c.title]) + c.svg() for c in block.charts])


def as_html(blocks: Sequence[Block]) -> Markup:
    """A part of a page that brings its own styles."""
    return Markup('<div class="precede"><style>{}{}</style>{}</div>').format(
        svg.plain_styles(), Markup(_STYLES), Markup("").join(map(_html, blocks))
    )


def as_page(title: str, blocks: Sequence[Block]) -> str:
    """One file that needs no other."""
    return Markup(
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        "<title>{}</title></head><body>{}</body></html>\n"
    ).format(title, as_html([Heading(title), *blocks]))
