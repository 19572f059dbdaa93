"""One table, as plain text, Markdown, LaTeX, HTML or CSV. Names are escaped for each."""

import dataclasses
import functools
import html
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jaxmode.files import latex
from jaxmode.files.atomic import FilePath
from jaxmode.files.writing import write_csv

# An underscore within a word is not emphasis, and problem names are full of them.
_MARKDOWN = re.compile(r"[\\`*\[\]<>|&~$#]|(?<![^\W_])_|_(?![^\W_])")


class Bold(str):
    """A cell that stands out. A terminal shows it with a star."""


def as_cell(cell: Any) -> str:
    """Return a value as a table shows it, with three digits of a float."""
    if isinstance(cell, Bold):
        return cell
    if not isinstance(cell, float):
        return "" if cell is None else " ".join(str(cell).split())
    if cell == 0 or 1e-3 <= abs(cell) < 999.5:
        return f"{cell:.3g}"
    return f"{cell:,.0f}" if 999.5 <= abs(cell) < 1e8 else f"{cell:.2e}"


@dataclasses.dataclass(frozen=True)
class Table:
    """Rows that share their keys, under a title."""

    title: str
    rows: Sequence[Mapping[str, Any]]
    notes: Sequence[str] = ()  # sentences that explain it

    @property
    def header(self) -> list[str]:
        """The column names."""
        return list(dict.fromkeys(name for row in self.rows for name in row))

    def _cells(self, escape: Callable[[str], str], bold: str) -> list[list[str]]:
        def shown(cell: str) -> str:
            return bold % escape(cell) if isinstance(cell, Bold) else escape(cell)

        header = self.header
        rows: list[list[Any]] = [header, *([row.get(name) for name in header] for row in self.rows)]
        return [[shown(as_cell(cell)) for cell in row] for row in rows]

    def _numeric(self) -> list[bool]:
        return [
            not any(isinstance(row.get(name), str) for row in self.rows) for name in self.header
        ]

    def to_text(self) -> str:
        """Align the columns for a terminal."""
        cells = self._cells(str, "%s *")
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        formats = [
            f"{'>' if right else '<'}{w}" for right, w in zip(self._numeric(), widths, strict=True)
        ]
        lines = ("  ".join(map(format, row, formats)).rstrip() for row in cells)
        return "\n".join([self.title, *lines, *self.notes]) + "\n"

    def to_markdown(self) -> str:
        """Return a heading and a pipe table."""
        escape = functools.partial(_MARKDOWN.sub, r"\\\g<0>")
        cells = self._cells(escape, "**%s**")
        cells.insert(1, ["--:" if right else "---" for right in self._numeric()])
        rows = "".join(f"| {' | '.join(row)} |\n" for row in cells)
        notes = f"\n{escape(' '.join(self.notes))}\n" * bool(self.notes)
        return f"### {escape(self.title)}\n\n{rows}{notes}"

    def to_latex(self) -> str:
        """Return a `longtable`, which breaks across pages. A wide one gets smaller type."""
        cells = self._cells(latex.escaped, r"\textbf{%s}")
        head, *body = (" & ".join(row) + r" \\" for row in cells)
        columns = "".join("r" if right else "l" for right in self._numeric())
        width = sum(max(map(len, column)) for column in zip(*self._cells(str, "%s"), strict=True))
        size = "normalsize" if width < 60 else "footnotesize" if width < 80 else "tiny"
        lines = [
            rf"{{\{size}\setlength{{\tabcolsep}}{{4pt}}",
            rf"\begin{{longtable}}{{{columns}}}",
            rf"\caption{{{latex.escaped(' '.join([f'{self.title}.', *self.notes]))}}} \\",
            *(r"\hline", head, r"\hline", r"\endhead", *body, r"\hline", r"\end{longtable}}"),
        ]
        return "\n".join(lines) + "\n"

    def to_html(self) -> str:
        """Return a `table` element, and a paragraph for the notes."""
        styles = [' class="number"' * right for right in self._numeric()]

        def row(tag: str, cells: list[str]) -> str:
            pairs = zip(styles, cells, strict=True)
            return f"<tr>{''.join(f'<{tag}{style}>{cell}</{tag}>' for style, cell in pairs)}</tr>"

        head, *body = self._cells(html.escape, "<strong>%s</strong>")
        rows = "\n".join([row("th", head), *(row("td", cells) for cells in body)])
        notes = f'<p class="note">{html.escape(" ".join(self.notes))}</p>\n' * bool(self.notes)
        caption = f"<caption>{html.escape(self.title)}</caption>"
        return f'<div class="table"><table>{caption}\n{rows}\n</table></div>\n{notes}'

    def to_csv(self, path: FilePath) -> None:
        """Write the rows with all their digits."""
        header = self.header
        write_csv(path, header, ([row.get(name) for name in header] for row in self.rows))
