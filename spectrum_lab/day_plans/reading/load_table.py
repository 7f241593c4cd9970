"""The rows of a load file, and which of its columns hold the times and the counts."""

import re
from collections.abc import Callable, Iterator
from functools import cached_property

from spectrum_env.files.csv_options import LineError
from spectrum_env.files.csv_records import (
    Record,
    columns_named,
    is_total,
    listed_headings,
    read_records,
    rows_below,
)
from spectrum_lab.day_plans.reading.dates import looks_like_date
from spectrum_lab.day_plans.reading.load_header import (
    COUNT,
    find_header,
    is_missing,
    names_end,
    names_start,
)
from spectrum_lab.day_plans.reading.load_options import LoadOptions
from spectrum_lab.day_plans.reading.times import (
    AM_PM,
    Stamp,
    looks_like_stamp,
    minute_of_day,
    number_as_stamp,
    split_stamp,
)

TOTAL = re.compile(r"\b(sub)?totals?\b", re.IGNORECASE)
SAMPLED_ROWS = 200


def _says_total(record: Record) -> bool:
    return bool(TOTAL.search(" ".join(record.cells)))


class LoadTable:
    """Each column is the one that an option names, or else the only one that could be meant.

    Attributes:
        time, date: the positions of those columns. `date` is None if there is no such column.
        rows: those of data that fit `options.where`.
        stamps: the time of each.
        skipped_lines: those of totals and of remarks among the rows.
    """

    def __init__(self, text: str, delimiters: tuple[str, ...], options: LoadOptions) -> None:
        lines = text.split("\n")
        self.header, first_row, self.delimiter = find_header(lines, delimiters, options)
        self.options = options
        offset = first_row.line - 1
        below = read_records(lines[offset:], self.delimiter, offset)
        records = list(rows_below(self.header, below))
        for column, value in (options.where or {}).items():
            records = self._fitting(records, str(column), str(value).strip())
        spread = records[SAMPLED_ROWS :: len(records) // SAMPLED_ROWS + 1]
        self._sample = records[:SAMPLED_ROWS] + spread
        with_clock = self._holding(lambda cell: bool(split_stamp(cell).clock))
        self.time = self._time_column(with_clock)
        self.date = self._date_column()
        self._end = self._end_column(with_clock)
        # If most rows say "total", that is the kind of count, and those rows are the data.
        totals = sum(map(_says_total, self._sample))
        self._marks_totals = 2 * totals < len(self._sample)
        self._half_of_day = self._holding(lambda cell: bool(AM_PM.fullmatch(cell)))[:1]

        self.rows: list[Record] = []
        self.stamps: list[Stamp] = []
        self.skipped_lines: list[int] = []
        for record in records:
            self._add(record)
        if not self.rows:
            raise LineError(self.header.line, f"the column {self.time_heading!r} has no times")

    @property
    def time_heading(self) -> str:
        return self.header.cells[self.time]

    @property
    def marks_in_heading(self) -> str | None:
        """Which end of an interval the heading of the times names, if it names just one."""
        says_start, says_end = names_start(self.time_heading), names_end(self.time_heading)
        return None if says_start == says_end else "start" if says_start else "end"

    @cached_property
    def counts(self) -> int:
        """It is looked for last, since a file with a row for each call has no such column."""
        # Counts written as "112 calls" are candidates too, or another column would pass for them.
        numeric = self._holding(lambda cell: bool(COUNT.match(cell)) and not looks_like_stamp(cell))
        chosen_by = [self._named(str(column)) for column in self.options.where or {}]
        taken = {self.time, self.date, *chosen_by}
        # A column with no heading holds row numbers, as pandas and R write them.
        named = [place for place in numeric if self.header.cells[place] and place not in taken]
        counts = self._choose("count_column", "counts of calls", named)
        if counts in taken:
            raise LineError(self.header.line, "the counts must have a column to themselves")
        if COUNT.fullmatch(self.header.cells[counts]) and re.search(r"\d", self.time_heading):
            raise LineError(
                self.header.line, f"{self.time_heading!r} is neither a heading nor a time"
            )
        return counts

    def _fitting(self, records: list[Record], column: str, value: str) -> list[Record]:
        place = self._named(column)
        for record in records:
            is_data = not record.cell(place) and any(map(COUNT.fullmatch, record.cells))
            if is_data and not any(map(is_total, record.cells)):
                cause = f"the column {column!r} is empty, so this row may or may not be wanted"
                raise LineError(record.line, f"{cause}; fill it in on every row")
        fitting = [record for record in records if record.cell(place) == value]
        if not fitting:
            values = listed_headings(list(dict.fromkeys(record.cell(place) for record in records)))
            raise ValueError(f"no row has {value!r} in the column {column!r}; it has {values}")
        return fitting

    def _add(self, record: Record) -> None:
        stamp = self._stamp(record)
        is_a_total = not stamp.clock and any(map(is_total, record.cells))
        is_a_timed_total = self._marks_totals and _says_total(record)
        if is_a_total or is_a_timed_total or self._is_remark(record, stamp):
            self.skipped_lines.append(record.line)
            return
        if not stamp.clock and (self.date is not None or not looks_like_date(stamp.date)):
            advice = "such as 2026-03-02 08:15; rewrite it, or if the row is a remark, delete it"
            raise LineError(record.line, f"{record.cell(self.time)!r} is not a time, {advice}")
        self.rows.append(record)
        self.stamps.append(stamp)

    def _is_remark(self, record: Record, stamp: Stamp) -> bool:
        """Such as "Generated 2026-03-16 09:12", in a file whose times begin with a digit."""
        has_letter_first = record.cell(self.time)[:1].isalpha()
        if stamp.clock and not (has_letter_first and self._sample[0].cell(self.time)[:1].isdigit()):
            return False
        others = (c for place, c in enumerate(record.cells) if place not in (self.time, self.date))
        return not any(map(COUNT.match, others))

    def _stamp(self, record: Record) -> Stamp:
        time = record.cell(self.time)
        time = number_as_stamp(time) or time
        if self.date is not None and time.isdecimal():
            time += ":00"
        stamp = split_stamp(" ".join([time, *map(record.cell, self._half_of_day)]))
        if self._end is not None and not stamp.end:
            stamp = stamp._replace(end=split_stamp(record.cell(self._end)).clock)
        if self.date is None or not stamp.clock:
            return stamp
        date = record.cell(self.date)
        if not date:
            raise LineError(record.line, "the date is missing; fill it in on every row")
        day = split_stamp(number_as_stamp(date) or date)
        is_midnight = not day.clock or (not day.end and minute_of_day(day.clock) == 0)
        if stamp.date not in ("", day.date) or not (is_midnight or day.has_time_of(stamp)):
            raise LineError(record.line, f"{date!r} and {time!r} do not make one date and time")
        return stamp._replace(date=day.date)

    def _time_column(self, with_clock: list[int]) -> int:
        # A column of dates may have midnight throughout, and one of call lengths has no dates.
        changing = [place for place in with_clock if self._changes(place, "clock")]
        dated = [place for place in changing if self._is_dated(place)]
        numeric = self._holding(lambda cell: bool(number_as_stamp(cell)))
        # `split_stamp` leaves a plain number whole, as its date.
        changing_numbers = [place for place in numeric if self._changes(place, "date")]
        candidates = dated or changing or changing_numbers or with_clock or numeric
        starts = [place for place in candidates if not names_end(self.header.cells[place])]
        return self._choose("time_column", "times (such as 08:15)", starts or candidates)

    def _end_column(self, with_clock: list[int]) -> int | None:
        """One with the end of each interval, if the column of times has its start."""
        ends = [place for place in with_clock if names_end(self.header.cells[place])]
        is_of_starts = self.time not in ends and self.options.time_marks != "end"
        changing = [place for place in ends if self._changes(place, "clock")]
        return changing[0] if is_of_starts and len(changing) == 1 else None

    def _date_column(self) -> int | None:
        """None if the column of times has its own dates, or if the file is of one undated day."""
        dated = [place for place in range(len(self.header.cells)) if self._is_dated(place)]
        has_own = self.time in dated or self._mostly(self.time, lambda c: bool(number_as_stamp(c)))
        if self.options.date_column is None and (has_own or not dated):
            return None
        return self._choose("date_column", "dates", dated)

    def _cells(self, place: int) -> Iterator[str]:
        cells = (row.cell(place) for row in self._sample)
        return (cell for cell in cells if not is_missing(cell))

    def _changes(self, place: int, part: str) -> bool:
        return len({getattr(split_stamp(cell), part) for cell in self._cells(place)}) > 1

    def _is_dated(self, place: int) -> bool:
        return self._mostly(place, lambda cell: looks_like_date(split_stamp(cell).date))

    def _holding(self, test: Callable[[str], bool]) -> list[int]:
        return [place for place in range(len(self.header.cells)) if self._mostly(place, test)]

    def _mostly(self, place: int, test: Callable[[str], bool]) -> bool:
        """A bad cell must not hide its column, or the message could not name that cell."""
        passed = [test(cell) for cell in self._cells(place)]
        return any(passed) and 2 * sum(passed) >= len(passed)

    def _named(self, name: str) -> int:
        places = columns_named(self.header.cells, name)
        if len(places) == 1:
            return places[0]
        if places:
            raise LineError(self.header.line, f"more than one column is named {name!r}; keep one")
        headings = listed_headings(self.header.cells)
        raise LineError(
            self.header.line, f"no column is named {name!r}; the columns are {headings}"
        )

    def _choose(self, option: str, what: str, candidates: list[int]) -> int:
        if (name := getattr(self.options, option)) is not None:
            return self._named(name)
        if len(candidates) == 1:
            return candidates[0]
        headings = self.header.cells
        cause = f"found no column of {what} among {listed_headings(headings)}"
        if candidates:
            choices = listed_headings([headings[place] for place in candidates])
            cause = f"the {what} could be in any of the columns {choices}"
        advice = f"choose with {self.options.spell(option, 'NAME')}"
        if option == "time_column" and candidates:
            ends = self.options.spell("time_marks", "end")
            advice += f", and add {ends} if that column has the end of each interval"
        raise LineError(self.header.line, f"{cause}; {advice}")
