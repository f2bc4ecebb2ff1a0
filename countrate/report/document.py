"""A table of any length with its title and footnotes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from countrate.report.summary import wrapped
from countrate.report.table import LONGEST_LABEL, Table, html_text, latex_text, one_line


@dataclass(frozen=True)
class Document:
    """Every cell and footnote is plain text."""

    title: str
    table: Table
    footnotes: Sequence[str]

    @property
    def letters(self) -> int:
        """About how many letters wide the table is on a page."""
        widths = self.table.widths()
        folded = [min(width, LONGEST_LABEL) for width in widths[: self.table.labels]]
        return sum(folded) + sum(widths[self.table.labels :]) + len(widths)

    def as_text(self) -> str:
        """Plain text."""
        notes = "\n".join(wrapped(note, "  ")[2:] for note in self.footnotes)
        return "\n\n".join(filter(None, [one_line(self.title), self.table.as_text(), notes]))

    def as_html(self) -> str:
        """A fragment of HTML."""
        style = "margin:.2em 0;font-size:.9em;max-width:70em"
        return "\n".join(
            [
                '<div class="countrate">',
                f'<p style="font-size:1.15em"><b>{html_text(self.title)}</b></p>',
                f'<div style="overflow-x:auto">\n{self.table.as_html(unbroken=True)}\n</div>',
                *(f'<p style="{style}">{html_text(note)}</p>' for note in self.footnotes),
                "</div>",
            ]
        )

    def as_latex(self) -> str:
        """A ``longtable``, whose title and header are repeated on every page."""
        table, widths = self.table, self.table.widths()
        sides = "".join(
            "r" if j >= table.labels else "l" if width <= LONGEST_LABEL else "p{20em}"
            for j, width in enumerate(widths)
        )
        spans, rules = [], []
        for heading, span in table.groups:
            spans.append(rf"\multicolumn{{{span}}}{{c}}{{{latex_text(heading)}}}")
            rule = r"\hrulefill" if heading else ""
            rules.append(rf"\multicolumn{{{span}}}{{c}}{{{rule}}}")
        rows = []
        for i, cells in enumerate(table.rows):
            texts = [latex_text(cell) for cell in cells]
            for j in range(table.labels):
                if texts[j] and widths[j] > LONGEST_LABEL:
                    texts[j] = rf"\raggedright {texts[j]}"
            # The star forbids a new page within a block.
            end = r"\\*" if (i + 1) % table.block else r"\\[2pt]" if table.block > 1 else r"\\"
            rows.append(f"{' & '.join(texts)} {end}")
        title = rf"\parbox{{\linewidth}}{{\centering\textbf{{{latex_text(self.title)}}}}}"
        return "\n".join(
            [
                r"\begingroup\footnotesize\setlength{\tabcolsep}{3.5pt}",
                r"\renewcommand{\arraystretch}{1.15}",
                rf"\begin{{longtable}}{{{sides}}}",
                rf"\multicolumn{{{len(widths)}}}{{c}}{{\makebox[0pt]{{{title}}}}} \\[6pt]",
                r"\hline",
                " & ".join(spans) + r" \\[-2.2ex]",
                " & ".join(rules) + r" \\",
                " & ".join(map(latex_text, table.header)) + r" \\",
                r"\hline\endhead",
                r"\hline\endfoot",
                *rows,
                r"\end{longtable}",
                *(rf"\noindent {latex_text(note)}\par" for note in self.footnotes),
                r"\endgroup",
            ]
        )
