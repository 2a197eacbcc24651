"""A table of text, which the page, the terminal and a notebook each lay out in their own way."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rich.cells import cell_len

from cosim.report.wording import printable


class Cell(NamedTuple):
    text: str
    aside: str = ""
    """What qualifies it, such as its interval."""
    style: str = ""
    """`passed`, `failed`, `undecided` or `code`."""

    def __str__(self) -> str:
        return printable(f"{self.text} {self.aside}".rstrip())


class Table(NamedTuple):
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell | str]]
    note: str = ""
    figures: range = range(0)
    """The columns that hold numbers, which are set to the right."""

    def cut(self, most: int, rest: str) -> Table:
        """With no more rows than a reader would go through. `rest` says where the others are."""
        if len(self.rows) <= most:
            return self
        note = f"The first {most} of {len(self.rows):,} rows. All are in {rest}. {self.note}"
        return self._replace(rows=self.rows[:most], note=note.strip())

    @property
    def cells(self) -> list[list[Cell]]:
        return [[each if isinstance(each, Cell) else Cell(each) for each in row] for row in self.rows]


def as_text(tables: Iterable[Table], width: int | None = None) -> str:
    """No cell is cut. With a `width`, a last column of prose is wrapped to it; without, each row is one line."""
    return "\n\n".join("\n".join(_lines(table, width)) for table in tables if table.rows)


def _lines(table: Table, width: int | None) -> list[str]:
    rows = [list(map(printable, table.columns))] * bool(table.columns) + _texts(table)
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    indent = sum(widths[:-1]) + 2 * len(widths[:-1])
    wraps = width is not None and not table.figures and not any(row[-1].style == "code" for row in table.cells)
    if width and wraps and width - indent >= 28:
        widths[-1] = min(widths[-1], width - indent)
    if table.columns:
        rows.insert(1, ["-" * each for each in (*widths[:-1], min(widths[-1], 40))])
    lines = [printable(table.title)] * bool(table.title)
    for row in rows:
        first, *rest = textwrap.wrap(row[-1], widths[-1]) if cell_len(row[-1]) > widths[-1] else [row[-1]]
        cells = enumerate(zip([*row[:-1], first], widths, strict=True))
        lines.append("  ".join(_padded(text, room, i in table.figures) for i, (text, room) in cells).rstrip())
        lines += [" " * indent + each for each in rest]
    return lines + textwrap.wrap(printable(table.note), width or 100)


def _texts(table: Table) -> list[list[str]]:
    """The asides of a column of figures are padded alike, so that the figures stand one under the other."""
    cells = table.cells
    rooms = [max(cell_len(each.aside) for each in column) for column in zip(*cells, strict=True)]
    return [
        [
            f"{printable(each.text)} {_padded(printable(each.aside), room, False)}"
            if room and i in table.figures
            else str(each)
            for i, (each, room) in enumerate(zip(row, rooms, strict=True))
        ]
        for row in cells
    ]


def _padded(text: str, width: int, right: bool) -> str:
    blank = " " * (width - cell_len(text))
    return blank + text if right else text + blank


def as_html(tables: Iterable[Table]) -> str:
    """For a notebook, which has its own style."""

    def row(tag: str, cells: Iterable[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(printable(each))}</{tag}>" for each in cells) + "</tr>"

    return "".join(
        f'<table class="tex2jax_ignore mathjax_ignore"><caption>{html.escape(printable(table.title))}</caption>'
        f"<thead>{row('th', table.columns)}</thead>"
        f"<tbody>{''.join(row('td', each) for each in table.rows)}</tbody></table>"
        for table in tables
        if table.rows
    )
