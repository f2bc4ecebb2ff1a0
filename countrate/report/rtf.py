"""A document in Rich Text Format, as clinical study reports take their tables."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

from countrate.errors import check_choice
from countrate.report.document import LONGEST_LABEL, Document
from countrate.report.table import Table, one_line, text_width

#: Landscape pages. Lengths are in twips, of which a point has 20.
PAPERS = {"a4": (16838, 11906), "letter": (15840, 12240)}
_MARGIN, _PADDING = 1080, 50
#: Sizes of type in half-points; the first at which the table fits is used.
_SIZES = 18, 16, 14, 12, 10
_ABOVE, _BELOW = r"\clbrdrt\brdrs\brdrw10", r"\clbrdrb\brdrs\brdrw10"
_SPECIAL = re.compile(r"[\\{}]|[^ -~]")
_NARROW = frozenset(" .,()[]-fijlrt")


def as_rtf(document: Document, paper: str) -> str:
    """The title and the header are repeated on every page, and the pages are numbered."""
    check_choice("paper", paper, PAPERS)
    width, height = PAPERS[paper]
    table = document.table
    size, edges = _columns(table, width - 2 * _MARGIN)
    font = rf"\plain\f0\fs{size}"
    sides = [r"\ql"] * table.labels + [r"\qr"] * (len(edges) - table.labels)

    def row(texts: Sequence[str], sides: Sequence[str], cells: Sequence[str], kind: str) -> str:
        contents = (
            rf"\pard\intbl{side}\sb15\sa15{font} {escape(text)}\cell"
            for text, side in zip(texts, sides, strict=True)
        )
        return rf"\trowd\trgaph{_PADDING}\trkeep{kind}{''.join(cells)}" + "\n{}\\row".format(
            "".join(contents)
        )

    def cells(style: str) -> list[str]:
        return [rf"{style}\cellx{edge}" for edge in edges]

    ends = itertools.accumulate(span for _, span in table.groups)
    spans = [
        rf"\clvertalb{_ABOVE}{_BELOW * bool(heading)}\cellx{edges[end - 1]}"
        for (heading, _), end in zip(table.groups, ends, strict=True)
    ]
    rows = [
        row([text for text, _ in table.groups], [r"\qc"] * len(spans), spans, r"\trhdr"),
        row(table.header, sides, cells(rf"\clvertalb{_BELOW}"), r"\trhdr"),
    ]
    for i, texts in enumerate(table.rows, 1):
        kept = [side + r"\keepn" * bool(i % table.block) for side in sides]
        rows.append(row(texts, kept, cells(_BELOW * (i == len(table.rows))), ""))
    page, pages = (rf"{{\field{{\*\fldinst {n}}}{{\fldrslt 1}}}}" for n in ("PAGE", "NUMPAGES"))
    margins = "".join(rf"\marg{side}{_MARGIN}" for side in "lrtb")
    return "\n".join(
        [
            r"{\rtf1\ansi\ansicpg1252\uc1\deff0{\fonttbl{\f0\froman\fcharset0 Times New Roman;}}",
            rf"\paperw{width}\paperh{height}{margins}\landscape",
            rf"\sectd\lndscpsxn\pgwsxn{width}\pghsxn{height}\headery720\footery540",
            rf"{{\header\pard\qc\sa160\plain\f0\fs22\b {escape(document.title)}\par}}",
            rf"{{\footer\pard\qr{font} Page {page} of {pages}\par}}",
            *rows,
            *(rf"\pard\ql\sb50{font} {escape(note)}\par" for note in document.footnotes),
            "}",
        ]
    )


def escape(text: str) -> str:
    """Text that RTF shows as it is, in ASCII."""
    return _SPECIAL.sub(_escaped, one_line(text))


def _escaped(match: re.Match[str]) -> str:
    if match[0] in "\\{}":
        return "\\" + match[0]
    units = match[0].encode("utf-16-le", "surrogatepass")
    codes = (
        int.from_bytes(units[i : i + 2], "little", signed=True) for i in range(0, len(units), 2)
    )
    return "".join(rf"\u{code}?" for code in codes)


def _ems(text: str) -> float:
    """A generous guess at the width of text in Times."""
    if not text.isascii():
        return 0.7 * text_width(text)
    return sum(0.34 if c in _NARROW else 0.78 if c.isupper() or c in "mw%" else 0.52 for c in text)


def _columns(table: Table, room: int) -> tuple[int, list[int]]:
    """The size of type, and each column's right edge. Only labels and headings are folded."""
    ems = []
    for j, (heading, *cells) in enumerate(zip(table.header, *table.rows, strict=True)):
        longest = max(map(_ems, {*cells, *(heading.split() if j >= table.labels else [heading])}))
        ems.append(min(longest, 0.6 * LONGEST_LABEL) if j < table.labels else longest)
    padding = 2 * _PADDING * len(ems)
    size = next((s for s in _SIZES if 10 * s * sum(ems) + padding <= room), _SIZES[-1])
    widths = [10 * size * em + 2 * _PADDING for em in ems]
    return size, [round(edge * room / sum(widths)) for edge in itertools.accumulate(widths)]
