"""The header of a load file: where it is, what divides its columns, and what its words say."""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress

from spectrum_env.files.csv_options import LineError
from spectrum_env.files.csv_records import (
    LINES_BEFORE_HEADER,
    MISSING,
    Record,
    columns_named,
    read_records,
)
from spectrum_lab.day_plans.reading.load_options import LoadOptions
from spectrum_lab.day_plans.reading.times import looks_like_stamp, number_as_stamp

COUNT = re.compile(r"[-+']?\d[\d.,'’\s]*(?:[eE][+-]?\d+)?")
NO_COUNT = ("", "-", "--", "–", "—", ".", "nil", "missing", "closed", "\\n", "<na>", *MISSING)
IN_BRACKETS = re.compile(r"[(\[].*[)\]]")
START = re.compile(r"start|begin|from", re.IGNORECASE)
LETTER = r"[^\W\d_]"
SMALL_LETTER = r"[^\W\d_A-Z]"
# Words for the end of an interval. A long one may be followed by capitals, as in ENDHOUR. A short
# one must stand as a word of its own, since TO also begins TORONTO.
LONG_END = rf"(?i:(?:end|stop|finish|until)(?:e|s|ing|time|date|datetime|zeit)?)(?!{SMALL_LETTER})"
SHORT_END = rf"(?i:(?:to|bis|fine?)(?:time|date|datetime|zeit)?)(?:(?!{LETTER})|(?=[A-Z][a-z]))"
END = re.compile(rf"(?<!{LETTER})(?:{LONG_END}|{SHORT_END})|[a-z]End(?!{SMALL_LETTER})")
NO_TIMES = (
    "found no rows with a time and a count, such as '2026-03-02 08:15,240', between commas, "
    "semicolons or tabs"
)


def is_missing(cell: str) -> bool:
    return cell.casefold() in NO_COUNT


def names_start(heading: str) -> bool:
    return bool(START.search(heading))


def names_end(heading: str) -> bool:
    # An accent that is stored apart from its letter would split the word.
    return bool(END.search(unicodedata.normalize("NFC", heading)))


def find_header(
    lines: list[str], delimiters: tuple[str, ...], options: LoadOptions
) -> tuple[Record, Record, str]:
    """The header, the first row of data, and the delimiter, which gives the widest header."""
    if not any(map(str.strip, lines)):
        raise ValueError("the file is empty; it needs a column of times and one of counts")
    found = []
    for delimiter in delimiters:
        records = _opening_records(lines, delimiter)
        # A number is taken for a time only if nothing else is one.
        first = _first_row(records, looks_like_stamp)
        if first is None:
            first = _first_row(records, lambda cell: bool(number_as_stamp(cell)))
        if first is not None:
            above = records[:first]
            width = len(above[-1].cells) if above else 0
            found.append((width, delimiter, above, records[first]))
    if not found:
        raise ValueError(NO_TIMES)
    width, delimiter, above, first_row = max(found, key=lambda each: each[0])
    if not above or (width < 2 and len(first_row.cells) > 1):
        raise LineError(first_row.line, "found no header; add a line above this one, as time,calls")
    if len(above) > 1 and _is_units(above[-1], above[-2], options):
        return above[-2], first_row, delimiter
    return above[-1], first_row, delimiter


def _opening_records(lines: list[str], delimiter: str) -> list[Record]:
    """Those that are not empty. Cutting the file short may leave a quotation open."""
    records = []
    with suppress(LineError):
        for record in read_records(lines[: 2 * LINES_BEFORE_HEADER], delimiter, 0):
            if any(record.cells):
                records.append(record)
    return records


def _first_row(records: list[Record], is_stamp: Callable[[str], bool]) -> int | None:
    """A title may hold a date and a number too, but the next row has no time beneath that date."""
    for index, record in enumerate(records):
        stamps = [place for place, cell in enumerate(record.cells) if is_stamp(cell)]
        if not stamps:
            continue
        others = [cell for place, cell in enumerate(record.cells) if place not in stamps]
        below = records[index + 1 : index + 4]
        are_times = [is_stamp(row.cell(stamps[0])) for row in below]
        if any(COUNT.fullmatch(cell) or is_missing(cell) for cell in others):
            is_data = all(are_times[:1]) and not any(map(_is_all_words, below))
        else:  # as in a list of calls, which is refused later with that as the cause
            is_data = sum(are_times) == 3
        if is_data:
            # Rows above with a bad count are data too, and must not pass for the header.
            while index and is_stamp(records[index - 1].cell(stamps[0])):
                index -= 1
            return index
    return None


def _is_all_words(record: Record) -> bool:
    """As a header is, and no row of data or of totals."""
    filled = [cell for cell in record.cells if cell]
    return len(filled) > 1 and not any(COUNT.fullmatch(c) or looks_like_stamp(c) for c in filled)


def _is_units(record: Record, above: Record, options: LoadOptions) -> bool:
    if len(above.cells) != len(record.cells) or not _is_all_words(above):
        return False
    for name in filter(None, (options.count_column, options.time_column)):
        if not columns_named(record.cells, name):
            return bool(columns_named(above.cells, name))
    return all(IN_BRACKETS.fullmatch(cell) for cell in record.cells if cell)
