"""A report as a PDF: A4 on its side, which suits wide tables."""

import functools
import itertools
import textwrap
from pathlib import Path
from typing import Any

from matplotlib import font_manager
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.text import Text

from fadegym.evaluation.table import Table
from fadegym.reports.document import (
    WIDEST_CELL,
    WIDTH,
    Area,
    Part,
    Picture,
    Report,
    pieces,
    printable,
)

_PAGE = (11.69, 8.27)
_MARGIN = (_PAGE[0] - WIDTH) / 2
_BODY_HEIGHT = _PAGE[1] - 2 * _MARGIN
_SANS, _MONO = "DejaVu Sans", "DejaVu Sans Mono"
_TABLE_POINTS = 8.0
_TABLE_CHARACTERS = int(WIDTH * 72 / (0.603 * _TABLE_POINTS))


def write(report: Report, path: Path) -> None:
    metadata = {"Title": printable(report.title), "Creator": "fadegym", "CreationDate": None}
    with PdfPages(path, metadata=metadata) as file:
        pages = _Pages(file)
        pages.paragraph(report.title, 17, weight="bold")
        pages.paragraph(report.origin)
        if report.summary is not None:
            pages.table(report.summary)
        for section in report.sections:
            if report.summary is not None:
                pages.turn()
            pages.skip(0.1)
            pages.paragraph(section.title, 13, weight="bold")
            for part in section.parts:
                pages.part(part)
        pages.turn()


class _Pages:
    """Sets blocks down the page, and turns it when the next does not fit."""

    def __init__(self, file: PdfPages) -> None:
        self._file = file
        self._figure = Figure(figsize=_PAGE)
        self._used = 0.0

    def turn(self) -> None:
        number = str(self._file.get_pagecount() + 1)
        self._figure.text(0.5, 0.04, number, ha="center", size=8, color="#555555")
        for text in self._figure.findobj(Text):
            text.set_text(_in_font(text.get_text(), _SANS))
        self._file.savefig(self._figure)
        self._figure, self._used = Figure(figsize=_PAGE), 0.0

    def skip(self, height: float) -> None:
        self._used += height if self._used else 0.0

    def part(self, part: Part) -> None:
        first = part.blocks[0]
        self.skip(0.15)
        self._make_room(0.3 + (first.height if isinstance(first, Picture) else 1.0))
        self.paragraph(part.heading, 10.5, weight="bold")
        for block in part.blocks:
            if isinstance(block, Table):
                self.table(block)
            elif isinstance(block, Picture):
                block.draw(self._take(block.height))
            else:
                self.paragraph(block)

    def paragraph(self, text: str, points: float = 8.0, weight: str = "normal") -> None:
        per_line = int(WIDTH * 72 / (points * (0.72 if weight == "bold" else 0.62)))
        for line in textwrap.wrap(_in_font(printable(text), _SANS), per_line):
            self._line(line, points, weight=weight)

    def table(self, table: Table) -> None:
        """Long cells wrap, and the header is repeated on each page."""
        for piece in pieces(table, _TABLE_CHARACTERS):
            header, *rows = _aligned([piece.header, *piece.rows])
            for count, line in enumerate(itertools.chain(*rows)):
                if self._make_room(0.6 if count == 0 else 0.2) or count == 0:
                    for names in header:
                        self._line(names, _TABLE_POINTS, family=_MONO, weight="bold")
                self._line(line, _TABLE_POINTS, family=_MONO)
            self.skip(0.1)
        for note in table.notes:
            self.paragraph(note)

    def _line(self, line: str, points: float, **style: Any) -> None:
        area = self._take(1.45 * points / 72)
        self._figure.text(*area.point(0, points / 72), line.rstrip(), size=points, **style)

    def _make_room(self, height: float) -> bool:
        full = self._used > 0 and self._used + height > _BODY_HEIGHT
        if full:
            self.turn()
        return full

    def _take(self, height: float) -> Area:
        self._make_room(height)
        area = Area(self._figure, _MARGIN, _MARGIN + self._used)
        self._used += height
        return area


def _aligned(rows: list[list[str]]) -> list[list[str]]:
    """The lines of each row, in columns of fixed width."""
    wrapped = [
        [textwrap.wrap(_in_font(printable(cell), _MONO), WIDEST_CELL) for cell in row]
        for row in rows
    ]
    widths = [
        2 + max(map(len, itertools.chain(*column)), default=0)
        for column in zip(*wrapped, strict=True)
    ]
    return [
        [
            "".join(map(str.ljust, line, widths))
            for line in itertools.zip_longest(*row, fillvalue="")
        ]
        for row in wrapped
    ]


def _in_font(text: str, family: str) -> str:
    """A character that the font lacks is spelt as an escape, rather than lost."""
    if text.isascii():
        return text
    known = _characters(family)
    return "".join(c if c.isascii() or ord(c) in known else ascii(c)[1:-1] for c in text)


@functools.cache
def _characters(family: str) -> frozenset[int]:
    return frozenset(font_manager.get_font(font_manager.findfont(family)).get_charmap())
