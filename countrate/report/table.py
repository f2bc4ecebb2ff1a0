"""A table of finished cells, written as text, HTML or LaTeX. Every cell stays plain text."""

from __future__ import annotations

import html
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

_GAP = "  "
#: On a page, a longer label is folded.
LONGEST_LABEL = 32
_LATEX = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {sign: "{" + sign + "}" for sign in "[]*"}  # or a \\ before them would take them as options
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "`": r"\textasciigrave{}",
        "²": r"$^2$",
        "λ": r"$\lambda$",
        "≤": r"$\le$",
        "≥": r"$\ge$",
    }
    | {c: f"$\\{unicodedata.name(c).split()[-1].lower()}$" for c in "αβγδεθκμπρστχω"}
)
# Colours are inherited, so that a table is legible in light and dark themes alike.
_RULE = "1px solid rgba(128,128,128,.6)"


@dataclass(frozen=True)
class Table:
    """Cells under a header. The first `labels` columns are set left, and the rest right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""
    labels: int = 1
    #: Headings above the header, each with the number of columns that it spans.
    groups: Sequence[tuple[str, int]] = ()
    #: The rows come in blocks of this many, which a page break should not part.
    block: int = 1

    def widths(self) -> list[int]:
        """The letters in each column's longest cell."""
        columns = zip(self.header, *self.rows, strict=True)
        return [max(text_width(one_line(cell)) for cell in column) for column in columns]

    def as_text(self) -> str:
        """Aligned columns."""
        lines = [[one_line(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = self.widths()
        headings, start = [], 0
        for heading, span in self.groups:
            room = sum(widths[start : start + span]) + len(_GAP) * (span - 1)
            lack = room - text_width(one_line(heading))
            widths[start] += max(-lack, 0)
            # Dashes show which columns a heading spans.
            sides = [
                "-" * (n - 1) + " " if heading and n > 1 else " " * n
                for n in (lack // 2, lack - lack // 2)
            ]
            headings.append(sides[0] + one_line(heading) + sides[1][::-1])
            start += span
        body = [
            _GAP.join(_pad(cell, widths[j], j < self.labels) for j, cell in enumerate(row))
            for row in lines
        ]
        rule = "-" * (sum(widths) + len(_GAP) * (len(widths) - 1))
        above = [line for line in (self.title, _GAP.join(headings)) if line]
        return "\n".join(line.rstrip() for line in (*above, body[0], rule, *body[1:]))

    def as_html(self, unbroken: bool = False) -> str:
        """A ``<table>`` that needs no style sheet; `unbroken` folds only long labels."""
        sides = [
            ("left" if j < self.labels else "right")
            + ";white-space:nowrap" * (unbroken and (j >= self.labels or width <= LONGEST_LABEL))
            for j, width in enumerate(self.widths())
        ]

        def row(cells: Sequence[str], tag: str, style: str = "") -> str:
            parts = (
                html_cell(tag, cell, f"text-align:{side};{style}")
                for cell, side in zip(cells, sides, strict=True)
            )
            return f"<tr>{''.join(parts)}</tr>"

        headings = "".join(
            f'<th colspan="{n}" style="padding:.15em .6em;text-align:center">'
            + (f'<div style="border-bottom:{_RULE}">{html_text(text)}</div>' if text else "")
            + "</th>"
            for text, n in self.groups
        )
        caption = html_cell("caption", self.title, "text-align:left;font-weight:bold;color:inherit")
        lines = [
            '<table style="border-collapse:collapse;margin:.8em 0;color:inherit">',
            caption if self.title else "",
            "<thead>",
            f"<tr>{headings}</tr>" if headings else "",
            row(self.header, "th", f"border-bottom:{_RULE}"),
            "</thead><tbody>",
            *(
                row(cells, "td", f"border-top:{_RULE}" * (self.block > 1 and not i % self.block))
                for i, cells in enumerate(self.rows)
            ),
            "</tbody></table>",
        ]
        return "\n".join(filter(None, lines))

    def as_latex(self) -> str:
        """A ``tabular`` that needs no package, after its title."""

        def row(cells: Sequence[str]) -> str:
            return " & ".join(map(latex_text, cells)) + r" \\"

        sides = "l" * self.labels + "r" * (len(self.header) - self.labels)
        headings = [rf"\multicolumn{{{n}}}{{c}}{{{latex_text(text)}}}" for text, n in self.groups]
        lines = [
            rf"\noindent\textbf{{{latex_text(self.title)}}}\par\nopagebreak" if self.title else "",
            rf"\noindent\begin{{tabular}}{{{sides}}}",
            r"\hline",
            " & ".join(headings) + r" \\" if headings else "",
            row(self.header),
            r"\hline",
            *map(row, self.rows),
            r"\hline",
            r"\end{tabular}",
        ]
        return "\n".join(filter(None, lines))


def one_line(text: str) -> str:
    """Text with its line breaks and control characters as spaces."""
    if text.isprintable():
        return text
    return "".join(" " if unicodedata.category(c) in ("Cc", "Zl", "Zp") else c for c in text)


def html_text(text: str) -> str:
    """Text that HTML shows as it is. A notebook would read what lies between dollars as maths."""
    return html.escape(one_line(text)).replace("$", "<span>$</span>")


def html_cell(tag: str, text: str, style: str) -> str:
    """One element of a table."""
    return f'<{tag} style="padding:.15em .6em;{style}">{html_text(text)}</{tag}>'


def latex_text(text: str) -> str:
    """Text that LaTeX sets as it is."""
    return one_line(text).translate(_LATEX).replace("--", "-{}-")


def text_width(text: str) -> int:
    """Columns taken in a terminal."""
    if text.isascii():
        return len(text)
    letters = [c for c in text if not unicodedata.combining(c)]
    return len(letters) + sum(unicodedata.east_asian_width(c) in "WF" for c in letters)


def _pad(text: str, width: int, left: bool) -> str:
    space = " " * (width - text_width(text))
    return text + space if left else space + text
