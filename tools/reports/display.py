"""Tables and progress bars for people."""

import contextlib
import io
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TextIO

from rich.cells import cell_len

from gtvv.realtime.text import printable

WIDTH = 80
_COLUMN_GAP = 2  # This is the space between two columns.


def _fitted(headings: Sequence[str], rows: list[list[str]]) -> tuple[list[str], int]:
    """Headings, broken into lines if the table would be too wide, and its width then."""
    cells = [max((cell_len(row[i]) for row in rows), default=0) for i in range(len(headings))]
    for fitted in (
        headings,
        [
            textwrap.fill(text, max(width, 8), break_long_words=False)
            for text, width in zip(headings, cells, strict=True)
        ],
    ):
        widths = [max([width, *map(cell_len, text.splitlines())]) for text, width in zip(fitted, cells, strict=True)]
        if (total := sum(widths) + _COLUMN_GAP * (len(widths) - 1)) <= WIDTH:
            break
    return list(fitted), total


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]], file: TextIO | None = None) -> None:
    """Print a table whose cells are plain text. The first column is set left and the rest right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    cells = [[*map(printable, row)] for row in rows]
    headings, width = _fitted(headings, cells)
    can_draw = "utf" in ((file or sys.stdout).encoding or "utf-8").lower()
    table = Table(box=box.SIMPLE_HEAD if can_draw else None, pad_edge=False, show_edge=False, padding=(0, 0, 0, 1))
    for i, heading in enumerate(headings):
        table.add_column(Text(heading), justify="right" if i else "left", overflow="fold")
    for row in cells:
        table.add_row(*map(Text, row))
    console = (
        Console(file=file) if (file or sys.stdout).isatty() else Console(file=io.StringIO(), width=max(width, WIDTH))
    )
    with console.capture() as drawn:  # rich itself would exit with code 1 if the reader has left.
        console.print(Text(printable(title), style="bold"), table, "", sep="\n")
    print(drawn.get(), end="", file=file)


@contextlib.contextmanager
def progress(label: str, total: float, wanted: bool = True) -> Iterator[Callable[[float], None]]:
    """A function that advances a bar on standard error, if that is a terminal."""
    if not (wanted and sys.stderr.isatty()):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(printable(label)), total=total)
        yield lambda amount: bar.advance(task, amount)
