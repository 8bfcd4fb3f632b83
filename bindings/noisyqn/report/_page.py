"""A self-contained HTML page. Everything put into it is escaped."""

import base64
import html
import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, Future
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from noisyqn._support import _names
from noisyqn.report import _drawing, _latex

Panel = tuple[str, Callable[..., Any]]  # a title, and a plot function that lacks only its axes

_PLAIN = _drawing.Grid()
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; max-width: 68rem; margin: 2rem auto;
       padding: 0 1rem; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ddd; }
img { max-width: 100%; } figure { margin: 1.5rem 0; } figcaption { color: #555; font-size: .9rem; }
.scroll { overflow-x: auto; } summary { cursor: pointer; margin: .8rem 0; }
table { border-collapse: collapse; font-size: .88rem; font-variant-numeric: tabular-nums; }
th, td { padding: .3rem .6rem; border-bottom: 1px solid #e4e4e4; text-align: left;
         vertical-align: top; }
th { border-bottom: 2px solid #bbb; vertical-align: bottom; } .number { text-align: right; }
.good { background: #d9eefa; } .bad { background: #fbe0cc; } .neutral { background: #e8e8e8; }
.good, .bad, .neutral, td.number { white-space: nowrap; } .best { font-weight: bold; }
p, li, figcaption { max-width: 50rem; } li { margin: .4rem 0; } h1 { line-height: 1.2; }
nav { font-size: .9rem; } nav a { margin-right: 1rem; color: #0060a0; display: inline-block; }
"""


def _text(value: object) -> str:
    return html.escape(_names.printable(value))


def _number(value: float, significant: bool) -> str:
    form = ".2f" if not significant else ",.0f" if 100 <= abs(value) < 1e6 else ".3g"
    return f"{value:{form}}".replace("inf", "∞")


def _draw(path: Path, panels: Sequence[Panel], grid: _drawing.Grid, pdf: bool) -> bytes:
    import matplotlib.style

    with matplotlib.style.context(["default", grid.settings]):  # the margins suit its fonts
        figure, axes = grid.figure(len(panels))
        for ax, (title, plot) in zip(axes, panels, strict=True):
            plot(ax, legend=False)
            _drawing.title(ax, title)
        grid.arrange(figure, _drawing.legend_below(figure))
        figure.savefig(path)
        if pdf:
            figure.savefig(path.with_suffix(".pdf"))
    return path.read_bytes()


class _Figure(NamedTuple):
    place: int  # among the parts of its page
    caption: str
    draw: Callable[[], bytes]
    future: Future[bytes]  # a helper's drawing, unless it can still be cancelled


class Page:
    """With `helpers`, other processes draw figures too. Panels must then be picklable.

    With `pdf`, each figure is also written in that format.
    """

    def __init__(
        self, folder: Path, title: str, helpers: Executor | None = None, *, pdf: bool = False
    ) -> None:
        self._pdf = pdf
        self._folder, self._title, self._helpers = folder, title, helpers
        self._figures: list[_Figure] = []
        self._parts = [f"<h1>{_text(title)}</h1>"]
        self._links: list[str] = []
        self._contents: int | None = None

    def contents(self) -> None:
        """Put links here to all the headings that follow."""
        self._contents, self._links = len(self._parts), []
        self._parts.append("")

    def heading(self, text: str) -> None:
        anchor = f"part-{len(self._parts)}"
        self._links.append(f'<a href="#{anchor}">{_text(text)}</a>')
        self._parts.append(f'<h2 id="{anchor}">{_text(text)}</h2>')

    def subheading(self, text: str) -> None:
        self._parts.append(f"<h3>{_text(text)}</h3>")

    def items(self, texts: Iterable[str]) -> None:
        self._parts.append(f"<ul>{''.join(f'<li>{_text(text)}</li>' for text in texts)}</ul>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{_text(text)}</p>")

    def table(
        self,
        header: Iterable[str],
        rows: Iterable[Iterable[Any]],
        *,
        classes: dict[str, str] | None = None,
        folded: str = "",
        significant: bool = False,
        bold: bool = False,
    ) -> None:
        """`classes` colours cells by their text. With `folded`, the table opens on a click.

        Numbers have two decimals, or with `significant` three digits. With `bold`, the least
        number of each row is bold.
        """

        def cell(value: Any, least: float | None) -> str:
            if isinstance(value, str):
                return f'<td class="{(classes or {}).get(value, "")}">{_text(value)}</td>'
            if isinstance(value, tuple):  # an interval
                ends = (_number(end, significant) for end in value)
                return f'<td class="number">{" to ".join(ends)}</td>'
            shown = _number(value, significant) if isinstance(value, float) else value
            kind = "best number" if value == least else "number"
            return f'<td class="{kind}">{"–" if math.isnan(value) else shown}</td>'

        def line(row: list[Any]) -> str:
            least = _latex.least(row) if bold else None
            return f"<tr>{''.join(cell(value, least) for value in row)}</tr>"

        rows, header = [list(row) for row in rows], list(header)
        sides = ["" if isinstance(value, str) else "number" for value in (rows or [header])[0]]
        columns = zip(sides, header, strict=True)
        head = "".join(f'<th class="{side}">{_text(name)}</th>' for side, name in columns)
        body = "\n".join(map(line, rows))
        table = f'<div class="scroll"><table><tr>{head}</tr>\n{body}</table></div>'
        if folded:
            table = f"<details><summary>{_text(folded)}</summary>{table}</details>"
        self._parts.append(table)

    def latex(
        self,
        name: str,
        header: Sequence[str],
        rows: Sequence[Sequence[Any]],
        notes: Sequence[str],
        *,
        bold: bool = False,
    ) -> None:
        """Write a table into tables/`name`.tex."""
        path = self._folder / "tables" / f"{name}.tex"
        path.parent.mkdir(exist_ok=True)
        path.write_text(_latex.table(header, rows, notes, bold=bold), encoding="utf-8")

    def figure(
        self, name: str, caption: str, panels: Sequence[Panel], grid: _drawing.Grid = _PLAIN
    ) -> None:
        """Draw the panels with one legend, into the page and into figures/`name`.png."""
        path = self._folder / "figures" / f"{name}.png"
        path.parent.mkdir(exist_ok=True)
        draw = partial(_draw, path, panels, grid, self._pdf)
        future = self._helpers.submit(draw) if self._helpers else Future[bytes]()
        self._figures.append(_Figure(len(self._parts), caption, draw, future))
        self._parts.append("")

    def write(self) -> Path:
        # The helpers work from the first figure on, and this process from the last one back.
        for place, caption, draw, future in reversed(self._figures):
            image = base64.b64encode(draw() if future.cancel() else future.result()).decode()
            self._parts[place] = (
                f'<figure><img alt="{_text(caption)}" src="data:image/png;base64,{image}">'
                f"<figcaption>{_text(caption)}</figcaption></figure>"
            )
        if self._contents is not None:
            self._parts[self._contents] = f"<nav>{' '.join(self._links)}</nav>"
        path = self._folder / "report.html"
        path.write_text(
            '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{_text(self._title)}</title><style>{_STYLE}</style>\n"
            + "\n".join(self._parts)
            + "\n</html>\n",
            encoding="utf-8",
        )
        return path
