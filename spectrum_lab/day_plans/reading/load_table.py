"""Finding the header of a load file, and its columns of times and of counts."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

from spectrum_env.files.csv_options import LineError
from spectrum_env.files.csv_records import (
    DELIMITERS,
    LINES_BEFORE_HEADER,
    MISSING,
    Record,
    columns_named,
    listed_headings,
    read_records,
    rows_below,
)
from spectrum_lab.day_plans.reading.load_options import LoadOptions
from spectrum_lab.day_plans.reading.times import looks_like_date, looks_like_stamp, split_stamp

COUNT = re.compile(r"[-+']?\d[\d.,'’\s]*(?:[eE][+-]?\d+)?")
NO_COUNT = ("", "-", "--", "–", "—", ".", "nil", "missing", "closed", "\\n", "<na>", *MISSING)
END = re.compile(r"(?<![a-zA-Z])(?i:end|ends|ending|stop|until)(?![a-z])|[a-z]End(?![a-z])")
START = re.compile(r"start|begin", re.IGNORECASE)
IN_BRACKETS = re.compile(r"[(\[].*[)\]]")
SAMPLED_ROWS = 200
NO_TIMES = (
    "found no rows with a time and a count, such as '2026-03-02 08:15,240', between commas, "
    "semicolons or tabs. If the times are plain numbers, format them as dates and times first"
)


class LoadTable(NamedTuple):
    """The rows below the header, and the positions of the columns. None is no such column."""

    header: Record
    rows: list[Record]
    delimiter: str
    time: int
    date: int | None
    half_of_day: int | None
    count_column: int


def is_missing(cell: str) -> bool:
    return cell.casefold() in NO_COUNT


def read_table(text: str, options: LoadOptions) -> LoadTable:
    if not text.strip():
        raise ValueError("the file is empty; it needs a column of times and one of counts")
    lines = text.split("\n")
    header, first_row, delimiter = _find_header(lines, options)
    offset = first_row.line - 1
    rows = list(rows_below(header, read_records(lines[offset:], delimiter, offset)))
    columns = _ColumnFinder(header, rows, options)
    time = columns.times()
    date = columns.dates(time)
    counts = columns.counts(taken={time, date})
    if COUNT.fullmatch(header.cells[counts]) and re.search(r"\d", header.cells[time]):
        raise LineError(header.line, f"{header.cells[time]!r} is neither a heading nor a time")
    if END.search(header.cells[time]) and not START.search(header.cells[time]):
        raise LineError(
            header.line,
            f"the heading {header.cells[time]!r} suggests the end of each interval; give a column "
            "with the times at which the intervals start",
        )
    return LoadTable(header, rows, delimiter, time, date, columns.half_of_day(), counts)


def _find_header(lines: list[str], options: LoadOptions) -> tuple[Record, Record, str]:
    """The header, the first row of data, and the delimiter, which gives the widest header."""
    found = []
    for delimiter in DELIMITERS:
        records = _opening_records(lines, delimiter)
        if (first := _first_row(records)) is not None:
            above = records[:first]
            width = len(above[-1].cells) if above else 0
            found.append((width, delimiter, above, records[first]))
    if not found:
        raise ValueError(NO_TIMES)
    width, delimiter, above, first_row = max(found, key=lambda each: each[0])
    if width < 2:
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


def _first_row(records: list[Record]) -> int | None:
    """A title may hold a date and a number too, but the next row has no time beneath that date."""
    for index, record in enumerate(records):
        stamps = [place for place, cell in enumerate(record.cells) if looks_like_stamp(cell)]
        others = [cell for place, cell in enumerate(record.cells) if place not in stamps]
        if not stamps or not any(COUNT.fullmatch(cell) or is_missing(cell) for cell in others):
            continue
        below = records[index + 1 : index + 4]
        is_followed_by_a_time = not below or looks_like_stamp(below[0].cell(stamps[0]))
        if is_followed_by_a_time and not any(_is_all_words(row) for row in below):
            # Rows above with a bad count are data too, and must not pass for the header.
            while index and looks_like_stamp(records[index - 1].cell(stamps[0])):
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


class _ColumnFinder:
    """Takes the column that an option names, or else the only one that could be meant."""

    def __init__(self, header: Record, rows: list[Record], options: LoadOptions) -> None:
        self._header = header
        self._options = options
        self._sample = rows[:SAMPLED_ROWS] + rows[SAMPLED_ROWS :: len(rows) // SAMPLED_ROWS + 1]

    def times(self) -> int:
        with_clock = self._holding(lambda cell: bool(split_stamp(cell).clock))
        # A column of dates may have midnight throughout, and one of call lengths has no dates.
        changing = [place for place in with_clock if len(self._clocks(place)) > 1]
        dated = [place for place in changing if self._is_dated(place)]
        return self._choose("time_column", "times", dated or changing or with_clock)

    def dates(self, time: int) -> int | None:
        """None if the column of times has its own dates, or if the file is of one undated day."""
        dated = [place for place in range(len(self._header.cells)) if self._is_dated(place)]
        if self._options.date_column is None and (time in dated or not dated):
            return None
        return self._choose("date_column", "dates", dated)

    def counts(self, taken: set[int | None]) -> int:
        # Counts written as "112 calls" are candidates too, or another column would pass for them.
        numeric = self._holding(lambda cell: bool(COUNT.match(cell)) and not looks_like_stamp(cell))
        # A column with no heading holds row numbers, as pandas and R write them.
        named = [place for place in numeric if self._header.cells[place] and place not in taken]
        counts = self._choose("count_column", "counts of calls", named)
        if counts in taken:
            raise LineError(self._header.line, "the times and the counts must be different columns")
        return counts

    def half_of_day(self) -> int | None:
        """A column that says AM or PM."""
        return next(iter(self._holding(lambda cell: cell.casefold() in ("am", "pm"))), None)

    def _cells(self, place: int) -> Iterator[str]:
        cells = (row.cell(place) for row in self._sample)
        return (cell for cell in cells if not is_missing(cell))

    def _clocks(self, place: int) -> set[str]:
        return {split_stamp(cell).clock for cell in self._cells(place)}

    def _is_dated(self, place: int) -> bool:
        return self._mostly(place, lambda cell: looks_like_date(split_stamp(cell).date))

    def _holding(self, test: Callable[[str], bool]) -> list[int]:
        return [place for place in range(len(self._header.cells)) if self._mostly(place, test)]

    def _mostly(self, place: int, test: Callable[[str], bool]) -> bool:
        """A bad cell must not hide its column, or the message could not name that cell."""
        passed = [test(cell) for cell in self._cells(place)]
        return any(passed) and 2 * sum(passed) >= len(passed)

    def _choose(self, option: str, what: str, candidates: list[int]) -> int:
        headings = self._header.cells
        name = getattr(self._options, option)
        if name is not None:
            candidates = columns_named(headings, name)
        if len(candidates) == 1:
            return candidates[0]
        advice = f"choose with {self._options.spell(option, 'NAME')}"
        if name is not None and candidates:
            cause = f"more than one column is named {name!r}; keep one"
        elif name is not None:
            cause = f"no column is named {name!r}; the columns are {listed_headings(headings)}"
        elif candidates:
            choices = listed_headings([headings[place] for place in candidates])
            cause = f"the {what} could be in any of the columns {choices}; {advice}"
        else:
            cause = f"found no column of {what} among {listed_headings(headings)}; {advice}"
        raise LineError(self._header.line, cause)
