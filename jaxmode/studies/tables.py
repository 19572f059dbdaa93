"""One table, as plain text, Markdown, LaTeX, HTML or CSV. Names are escaped for each."""

import dataclasses
import html
import re
from collections.abc import Mapping, Sequence
from typing import Any

from jaxmode.files.atomic import FilePath
from jaxmode.files.writing import write_csv

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After the end of a row, these would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
# An underscore within a word is not emphasis, and problem names are full of them.
_MARKDOWN = re.compile(r"[\\`*\[\]<>|&~$#]|(?<![^\W_])_|_(?![^\W_])")


def _text(cell: Any) -> str:
    if not isinstance(cell, float):
        return "" if cell is None else " ".join(str(cell).split())
    if cell == 0 or 1 <= abs(cell) < 1000:
        return f"{cell:.3g}"
    return f"{cell:,.0f}" if 1000 <= abs(cell) < 1e8 else f"{cell:.2e}"


@dataclasses.dataclass(frozen=True)
class Table:
    """Rows that share their keys, under a title."""

    title: str
    rows: Sequence[Mapping[str, Any]]

    @property
    def header(self) -> list[str]:
        """The column names."""
        return list(dict.fromkeys(name for row in self.rows for name in row))

    def _cells(self) -> list[list[str]]:
        header = self.header
        return [header, *([_text(row.get(name)) for name in header] for row in self.rows)]

    def _numeric(self) -> list[bool]:
        return [
            not any(isinstance(row.get(name), str) for row in self.rows) for name in self.header
        ]

    def to_text(self) -> str:
        """Align the columns for a terminal."""
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        formats = [
            f"{'>' if right else '<'}{w}" for right, w in zip(self._numeric(), widths, strict=True)
        ]
        lines = ("  ".join(map(format, row, formats)).rstrip() for row in cells)
        return "\n".join([self.title, *lines]) + "\n"

    def to_markdown(self) -> str:
        """Return a heading and a pipe table."""
        title, *cells = (
            [_MARKDOWN.sub(r"\\\g<0>", c) for c in row] for row in [[self.title], *self._cells()]
        )
        cells.insert(1, ["--:" if right else "---" for right in self._numeric()])
        return f"### {title[0]}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in cells)

    def to_latex(self) -> str:
        """Return a `longtable`, which breaks across pages."""
        escape = str.maketrans(_LATEX)
        head, *body = (
            " & ".join(c.translate(escape) for c in row) + r" \\" for row in self._cells()
        )
        columns = "".join("r" if right else "l" for right in self._numeric())
        lines = [
            rf"\begin{{longtable}}{{{columns}}}",
            rf"\caption{{{self.title.translate(escape)}}} \\",
            *(r"\hline", head, r"\hline", r"\endhead", *body, r"\hline", r"\end{longtable}"),
        ]
        return "\n".join(lines) + "\n"

    def to_html(self) -> str:
        """Return a `table` element."""
        styles = [' class="number"' * right for right in self._numeric()]

        def row(tag: str, cells: list[str]) -> str:
            pairs = zip(styles, cells, strict=True)
            inner = "".join(f"<{tag}{style}>{html.escape(cell)}</{tag}>" for style, cell in pairs)
            return f"<tr>{inner}</tr>"

        head, *body = self._cells()
        rows = "\n".join([row("th", head), *(row("td", cells) for cells in body)])
        return f"<table><caption>{html.escape(self.title)}</caption>\n{rows}\n</table>\n"

    def to_csv(self, path: FilePath) -> None:
        """Write the rows with all their digits."""
        header = self.header
        write_csv(path, header, ([row.get(name) for name in header] for row in self.rows))
