"""Lines and tables in the terminal. Every cell is plain text, never markup."""

import click
from rich import box
from rich.console import Console, JustifyMethod
from rich.table import Table as RichTable
from rich.text import Text

from spectrum_lab.formatting import Table, printable, to_json

LOG_WIDTH = 200


def _console() -> Console:
    console = Console(highlight=False)
    return console if console.is_terminal else Console(highlight=False, width=LOG_WIDTH)


def say(line: str) -> None:
    _console().print(Text(printable(line)), soft_wrap=True)


def show_json(value: object) -> None:
    click.echo(to_json(value))


def show(table: Table, justify: JustifyMethod = "right") -> None:
    """Print a table under its caption. The first column is always flush left."""
    if table.caption:
        say(table.caption)
    laid_out = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    cells = [[Text(printable(cell)) for cell in row] for row in table.rows]
    for index, heading in enumerate(table.headings):
        # Headings wrap at their spaces, so that names and numbers need not.
        widths = [*map(len, heading.split()), *(row[index].cell_len for row in cells)]
        laid_out.add_column(
            Text(heading),
            justify="left" if index == 0 else justify,
            overflow="fold",
            max_width=max(widths),
        )
    for row in cells:
        laid_out.add_row(*row)
    _console().print(laid_out)
