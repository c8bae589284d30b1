"""A table as plain text. Users' text is never read as markup."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

UNLIMITED = 1_000
"""So wide that a program which reads a table gets each row on one line."""


def table_text(
    headings: Sequence[str],
    rows: Iterable[Sequence[Any]],
    numeric: bool = False,
    width: int | None = UNLIMITED,
) -> str:
    """Without a width, it fits the terminal."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        table.add_column(heading, justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*("-" if cell is None else str(cell) for cell in row))
    console = Console(
        markup=False,
        emoji=False,
        highlight=False,
        width=width,
        force_jupyter=False,
        color_system=None if width else "auto",
    )
    with console.capture() as capture:
        console.print(table)
    return "\n".join(line.rstrip() for line in capture.get().splitlines())
