"""The rows and headings of a delimited text file, whatever its columns mean."""

import csv
import io
import re
from collections.abc import Iterator

from spectrum_env.files.csv_columns import Record
from spectrum_env.files.csv_options import LineError

DELIMITERS = (",", ";", "\t", "|")
UNIT = re.compile(r"\s*[(\[].*[)\]]$")  # as in "Price (EUR)"
UNIT_CELL = re.compile(r"\D*|\D*\d+\s*/\s*[^\W\d]+|[(\[].*[^\W\d].*[)\]]|\D+/.*")
TOTALS = ("total", "totals", "grand total", "subtotal", "sum", "average", "mean")
MISSING = ("na", "n/a", "#n/a", "nan", "null", "none", "inf", "?")
MOST_COLUMNS_LISTED = 30
LINES_BEFORE_HEADER = 200


def plain_name(cell: str) -> str:
    return UNIT.sub("", _on_one_line(cell.strip().lstrip("#"))).casefold()


def _on_one_line(cell: str) -> str:
    return " ".join(cell.split())


def columns_named(header: list[str], column: str) -> list[int]:
    """The whole heading if there is one like it, as in "Price (EUR)"; else the name alone."""
    heading = _on_one_line(column).casefold()
    whole = [i for i, cell in enumerate(header) if _on_one_line(cell).casefold() == heading]
    by_name = [i for i, cell in enumerate(header) if plain_name(cell) == plain_name(column)]
    return whole if UNIT.search(column) else by_name


def is_unit(cell: str) -> bool:
    """As "EUR", "[1000 t]" or "1/h", but no number and no mark of a missing one."""
    return bool(UNIT_CELL.fullmatch(cell)) and cell.casefold() not in MISSING


def read_records(lines: list[str], delimiter: str, offset: int) -> Iterator[Record]:
    """With trimmed cells. `offset` is the number of lines before these."""
    # An open quote swallows all that follows, and with it this last line.
    reader = csv.reader(
        io.StringIO("\n".join([*lines, "", "\0"])), delimiter=delimiter, skipinitialspace=True
    )
    line = offset + 1
    try:
        for cells in reader:
            if cells == ["\0"]:
                return
            if cells and cells[-1].endswith("\0"):
                raise LineError(line, "a quotation mark is never closed")
            text = lines[line - offset - 1] if cells else ""
            yield Record(line, [cell.strip() for cell in cells], text)
            line = offset + reader.line_num + 1
    except csv.Error as error:
        raise LineError(line, str(error)) from None


def rows_below(header: Record, records: Iterator[Record]) -> Iterator[Record]:
    """Without empty rows, comments, and the header again where files were joined."""
    names = [plain_name(cell) for cell in header.cells]
    for record in records:
        filled = [cell for cell in record.cells if cell]
        is_comment = len(filled) == 1 and record.cells[0].startswith("#")
        pairs = zip(record.cells, names, strict=False)
        is_header = len(record.cells) == len(names) and all(plain_name(a) == b for a, b in pairs)
        if filled and not is_comment and not is_header:
            yield record


def is_total(cell: str) -> bool:
    return cell.casefold().rstrip(":") in TOTALS


def listed_headings(header: list[str]) -> str:
    return ", ".join(repr(cell[:40]) for cell in header[:MOST_COLUMNS_LISTED] if cell)
