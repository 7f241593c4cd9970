"""Load files as people export them."""

import unicodedata
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from helpers import few_examples
from hypothesis import given
from hypothesis import strategies as st

from spectrum_lab.day_plans.reading.durations import minutes_in
from spectrum_lab.day_plans.reading.load_file import read_load
from spectrum_lab.day_plans.reading.load_options import LoadOptions

# Across noon and midnight, and with a day that can be no month.
TIMES = [datetime(2026, 3, 12, 11) + timedelta(minutes=30 * step) for step in range(30)]
COUNTS = [900 + 7 * step for step in range(30)]


def read(text, encoding="utf-8", **options):
    Path("load.csv").write_bytes(text.encode(encoding))
    return read_load("load.csv", LoadOptions(**options), call_length=3)


def lines(row="{t:%Y-%m-%d %H:%M},{n}", times=TIMES):
    return "".join(row.format(t=t, n=n) + "\n" for t, n in zip(times, COUNTS, strict=False))


def counts_by_time(load):
    start = [datetime.combine(day, datetime.min.time()) for day in load.days]
    return {
        start[day] + timedelta(minutes=int(slot) * load.interval): load.calls[day, slot]
        for day, slot in np.argwhere(load.measured)
    }


def rows_of(stamp, header="time,calls", times=TIMES):
    """With each time as a function writes it."""
    return "\n".join([header, *(f"{stamp(t)},{n}" for t, n in zip(times, COUNTS, strict=False))])


def end(time):
    return time + timedelta(minutes=30)


def seconds(time):
    return int(time.replace(tzinfo=UTC).timestamp())


def serial(time):
    return f"{(time - datetime(1899, 12, 30)) / timedelta(days=1):.6f}"


def spanish(time):
    return f"{time:%d/%m/%Y %I:%M}\xa0{'p' if time.hour >= 12 else 'a'}.\xa0m."


CLEAN = "time,calls\n" + lines()
SAME_LOAD = {
    "ISO with a zone": "time,calls\n" + lines("{t:%Y-%m-%dT%H:%M:%S}.000+01:00,{n}"),
    "compact": "time,calls\n" + lines("{t:%Y%m%dT%H%M},{n}"),
    "US": "Time,Calls\n" + lines("{t:%m/%d/%y %I:%M %p},{n}"),
    "British": "Time\tCalls\n" + lines("{t:%d/%m/%Y %H:%M}\t{n}"),
    "German": "Zeit;Anrufe\n" + lines("{t:%d.%m.%Y %H:%M};{n},0"),
    "Finnish": "Aika;Puhelut\n" + lines("{t:%d.%m.%Y %H.%M};{n}"),
    "named month": "time,calls\n" + lines('"{t:%a, %b %d, %Y %I:%M:%S %p}",{n}'),
    "ctime": "time|calls\n" + lines("{t:%a %b %d %H:%M:%S CET %Y}|{n}"),
    "time first": "time,calls\n" + lines("{t:%H:%M %d-%b-%Y},{n}"),
    "two columns": "Day,Start,Calls\n" + lines("{t:%d/%m/%Y},{t:%H:%M},{n}"),
    "AM and PM apart": "Day,Time,Half,Calls\n" + lines("{t:%Y-%m-%d},{t:%I:%M},{t:%p},{n}"),
    "dates with midnight": "Day,Time,Calls\n" + lines("{t:%Y-%m-%d} 00:00:00,{t:%H:%M},{n}"),
    "Access": "Day,Time,Calls\n" + lines("{t:%Y-%m-%d},1899-12-30 {t:%H:%M},{n}"),
    "a dated footer": CLEAN + "Generated 2026-03-16 09:12\n",
    "grouped digits": "time,calls\n" + lines('{t},"{n:,}"'),
    "grouped by points": "time;calls\n" + lines("{t};{n:,}").replace(",", "."),
    "pandas' index": ",calls\n" + lines(),
    "other columns": ",Cell,Length,time,calls\n" + lines("{n},A,00:03:{t:%M},{t},{n}"),
    "title rows": "Report\nExported,2026-04-01 09:00,Cell,17\n\n" + CLEAN,
    "units and a total": "time,calls\n(local),(per row)\n" + lines() + "Total,30045\nEnd\n",
    "newest first": "time,calls\n" + "".join(reversed(lines().splitlines(keepends=True))),
    "midnight as a date": CLEAN.replace(" 00:00", ""),
    "a second off": CLEAN.replace(" 12:00", " 11:59:59"),
    "Spanish": rows_of(spanish),
    "o'clock": rows_of(lambda t: f"{t:%d.%m.%Y %H:%M} Uhr"),
    "month first between points": rows_of(lambda t: f"{t:%m.%d.%Y %H:%M}"),
    "a weekday": rows_of(lambda t: f"{t:%A %m/%d/%Y %H:%M}"),
    "PM at a range's end": rows_of(lambda t: f"{t:%F %I:%M}-{end(t):%I:%M %p}"),
    "PM at a range's start": rows_of(lambda t: f"{t:%F %I:%M %p} – {end(t):%I:%M}"),
    "a range's last minute": rows_of(lambda t: f"{t:%F %H:%M} to {t:%H}:{t.minute + 29}"),
    "a range with two dates": rows_of(lambda t: f"{t:%d.%m.%Y %H:%M} - {end(t):%d.%m.%Y %H:%M}"),
    "seconds since 1970": rows_of(seconds),
    "milliseconds since 1970": rows_of(lambda t: 1000 * seconds(t)),
    "serial dates": rows_of(serial),
    "ends, by the heading": rows_of(end, "Period End Time,calls"),
    "ends, up to 24:00": rows_of(end).replace("13 00:00", "12 24:00"),
    "ends, in one word": rows_of(end, "endtime,calls"),
    "an offset in the heading": CLEAN.replace("time", "Time (UTC+01:00)"),
    "a total with a time": "time,kind,calls\n" + lines("{t},row,{n}") + "2026-03-13 02:00,Total,9",
    "starts and ends": rows_of(lambda t: f"{end(t)},{t}", "to,from,calls"),
}


@pytest.mark.parametrize("form", SAME_LOAD)
def test_every_form_gives_the_same_counts(form):
    assert counts_by_time(read(SAME_LOAD[form])) == dict(zip(TIMES, COUNTS, strict=True))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(encoding):
    text = "Début;Appels reçus;Coupés\r\n" + lines("{t};{n};1").replace("\n", "\r\n")
    assert read(text, encoding, count_column="appels reçus").calls.sum() == sum(COUNTS)


@few_examples
@given(
    st.dates(date(1990, 1, 1), date(2060, 1, 1)),
    st.sampled_from([5, 15, 60]),
    st.sampled_from([("%d/%m/%Y", "dmy"), ("%m-%d-%y", "mdy"), ("%y/%m/%d", "ymd")]),
)
def test_a_declared_order_reads_any_date(day, minutes, form):
    start = datetime(day.year, day.month, day.day, 22)
    times = [start + timedelta(minutes=minutes * step) for step in range(30)]
    load = read("time,calls\n" + lines(f"{{t:{form[0]} %H:%M}},{{n}}", times), date_order=form[1])
    assert counts_by_time(load) == dict(zip(times, COUNTS, strict=True))


@pytest.mark.parametrize("mark", ["", "NA", "-", "#N/A"])
def test_a_missing_count_is_no_zero(mark):
    load = read(CLEAN.replace(",900", f",{mark}").replace(",914", ",0"))
    assert TIMES[0] not in counts_by_time(load)
    assert counts_by_time(load)[TIMES[2]] == 0


def test_the_hour_that_comes_twice_counts_twice_if_its_offsets_differ():
    rows = ["01:00+02:00,5", "02:00+02:00,6", "02:00+01:00,8", "03:00+01:00,9"]
    load = read("time,calls\n" + "".join(f"2026-10-25T{row}\n" for row in rows))
    assert (load.calls[0, 2], load.measured[0, 2]) == (14, 2)


def test_a_column_of_hours_and_a_declared_interval():
    text = "day,hr,calls\n2026-03-02,8,10\n2026-03-02,10,30\n"
    load = read(text, time_column="hr", interval="1h")
    assert counts_by_time(load) == {datetime(2026, 3, 2, 8): 10, datetime(2026, 3, 2, 10): 30}


def test_a_range_of_times_states_the_interval():
    load = read("time,calls\n2026-03-09 08:00-08:15,47\n2026-03-09 09:00 - 09:15,50\n")
    assert (load.interval, load.zones) == (15, [])
    load = read("time,calls\n2026-03-09 07:00-08:00,47\n2026-03-09 07:30-08:00,50\n")
    assert (load.interval, load.zones) == (30, ["-08:00"])


def test_bare_hours_take_the_half_of_the_day_from_the_end_of_their_range():
    load = read("time,calls\n11-12 PM,1\n12-1 PM,2\n1-2pm,3\n11-12 AM,4\n")
    assert load.calls[0, [11, 12, 13, 23]].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    "word", ["nachm.", "下午", "CH", "du.", "night", "approx", "PM?", "+ 1 day"]
)
@pytest.mark.parametrize(
    "form",
    ["{date} {time} {word}", "{date} {word} {time}", "{word} {date} {time}", "{time} {word}"],
)
def test_no_text_around_a_time_is_ignored(word, form):
    for day in ("16/03/2026", "16 Mar 2026"):
        stamps = [form.format(date=day, time=f"{hour}:00", word=word) for hour in (1, 2)]
        with pytest.raises(ValueError, match=r"line 2: .* is not a date"):
            read("time,calls\n" + "".join(f"{stamp},5\n" for stamp in stamps))


def test_the_hour_that_comes_twice_needs_no_offsets_on_a_night_when_clocks_go_back():
    rows = ["01:30,5", "02:00,6", "02:30,7", "02:00,8", "02:30,9", "03:00,9"]
    text = "time,calls\n" + "".join(f"2026-10-25 {row}\n" for row in rows)
    load = read(text)
    assert (load.calls[0, 4:6].tolist(), load.measured[0, 4:6].tolist()) == ([14, 16], [2, 2])
    with pytest.raises(ValueError, match=r"line 5: .* repeats"):
        read(text.replace("10-25", "10-26"))


def test_a_declared_zone_follows_summer_time():
    start = seconds(datetime(2026, 10, 24, 23))
    text = "time,calls\n" + "".join(f"{start + 3600 * hour},{hour + 1}\n" for hour in range(4))
    load = read(text, time_zone="Europe/Paris")
    assert (load.days, load.calls[0, :4].tolist()) == ([date(2026, 10, 25)], [0, 1, 2 + 3, 4])


def test_ends_that_nothing_marks_get_a_warning_and_can_be_declared():
    times = [datetime(2026, 3, 2, 1) + timedelta(hours=hour) for hour in range(24)]
    text = "time,calls\n" + lines(times=times)
    assert "time_marks='end'" in read(text).warnings[0]
    load = read(text, time_marks="end")
    assert (load.calls.tolist(), load.warnings) == ([COUNTS[:24]], [])


@pytest.mark.parametrize(("unit", "calls"), [("erlangs", 275), ("calls-per-hour", 13.75)])
def test_a_load_in_another_unit_is_pointed_out_and_can_be_declared(unit, calls):
    text = "time,TCH Traffic\n08:00,27.5\n08:30,28\n"
    assert f"load_unit='{unit}'" in read(text).warnings[0]
    load = read(text, load_unit=unit)
    assert (load.calls[0, 16], load.warnings) == (calls, [])


def test_a_column_of_ends_states_the_interval_even_when_the_clocks_go_forward():
    rows = ["00:45,01:00", "01:45,03:00", "03:45,04:00"]
    load = read("day,start,end,calls\n" + "".join(f"2026-03-29,{row},5\n" for row in rows))
    assert (load.interval, load.measured[0].nonzero()[0].tolist()) == (15, [3, 7, 15])


def test_a_zone_in_the_heading_can_be_converted():
    text = "time_utc,calls\n2026-03-16 08:00,2\n2026-03-16 09:00,3"
    assert read(text, time_zone="Asia/Tokyo").calls[0, 17:19].tolist() == [2, 3]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("time,calls\n08:59:59,1\n09:59:59,2", "time_marks='end'"),
        ("time,Answered calls\n08:00,1\n09:00,2", "only some of the calls"),
        ("time,Traffic (mErl)\n08:00,1\n09:00,2", "another unit"),
        ("time,Cell ID,calls\n08:00,A,1\n08:30,B,2", "where={'Cell ID': 'A'}"),
    ],
)
def test_what_looks_like_another_load_gets_a_warning(text, warning):
    assert warning in " ".join(read(text).warnings)


def test_an_interval_shorter_than_every_gap_gets_a_warning():
    assert "at least 30 minutes apart" in read(CLEAN, interval="1min").warnings[0]


@pytest.mark.parametrize(
    "heading",
    [
        "end_time",
        "ENDHOUR",
        "periodEnd",
        "Endzeit",
        "To",
        "ToDate",
        "TOTIME",
        "DATE_TO",
        "ORA_FINE",
    ],
)
def test_a_heading_that_names_the_end(heading):
    load = read(rows_of(end, f"{heading},calls"))
    assert counts_by_time(load) == dict(zip(TIMES, COUNTS, strict=True))


@pytest.mark.parametrize("form", ["NFC", "NFD"])
@pytest.mark.parametrize(
    "heading", ["TIME_TORONTO", "TIME (FINLAND)", "Čas (léto)", "Giờ tối", "Temps défini", "Endé"]
)
def test_a_word_for_the_end_within_another_word_moves_no_time(heading, form):
    load = read(rows_of(str, f"{unicodedata.normalize(form, heading)},calls"))
    assert counts_by_time(load) == dict(zip(TIMES, COUNTS, strict=True))


@pytest.mark.parametrize(
    ("days", "dates"),
    [
        ("weekdays", [5, 6, 9]),
        ("Weekends", [7, 8]),
        ("2026-03-06..2026-03-08", [6, 7, 8]),
        ("2026-03-05, 2026-03-08:2026-04-01", [5, 8, 9]),
        ("sun,Thursday", [5, 8]),
    ],
)
def test_chosen_days(days, dates):
    rows = "".join(f"2026-03-0{day} {hour}:00,{day}\n" for day in range(5, 10) for hour in (8, 9))
    load = read(f"time,calls\n{rows}", days=days)
    assert [day.day for day in load.days] == load.calls[:, 8].tolist() == dates


@pytest.mark.parametrize("calls_per_minute", [0.05, 0.7, 5])
@pytest.mark.parametrize("row", ["{t:%F %T}", "{t:%F %R},{n},{n}", "{t:%F %T},{t:%F %T},1"])
def test_a_row_for_each_call_is_named_as_the_cause(row, calls_per_minute):
    gaps = np.random.default_rng(0).exponential(1 / calls_per_minute, len(COUNTS))
    times = [TIMES[0] + timedelta(minutes=minutes) for minutes in gaps.cumsum()]
    header = ",".join(["start", "end", "calls"][: row.count(",") + 1])
    with pytest.raises(ValueError, match="as in a file with a row for each call"):
        read(f"{header}\n{lines(row, times)}")


def test_one_cell_of_a_workbook():
    workbook = openpyxl.Workbook()
    sheet = workbook.active
    sheet.append([])
    sheet.append([None, "Traffic\nreport"])
    sheet.append([None, "Cell", "Day", "Time", 'Attempts "all"'])
    for cell, factor in ((17, 2), (18, 1)):
        for time, count in zip(TIMES, COUNTS, strict=True):
            sheet.append([None, cell, time.date(), time.time(), factor * count])
    sheet.merge_cells("B34:B63")
    workbook.create_sheet("Notes").append(["Made up"])
    workbook.save("load.xlsx")

    def read_sheet(**options):
        return read_load("load.xlsx", LoadOptions(**options), call_length=3)

    with pytest.raises(ValueError, match="sheets 'Sheet', 'Notes'; choose with sheet="):
        read_sheet()
    with pytest.raises(ValueError, match=r"line 34: .* line 4, .* where=\{'Cell': '17'\}"):
        read_sheet(sheet="Sheet")
    load = read_sheet(sheet="Sheet", where={"cell": 18})
    assert counts_by_time(load) == dict(zip(TIMES, COUNTS, strict=True))

    Path("load.xlsx").write_bytes(Path("load.xlsx").read_bytes()[:500])
    with pytest.raises(ValueError, match="could not be read as a workbook"):
        read_sheet()


TWO_CELLS = "cell,time,calls\n" + lines("A,{t},{n}") + lines("B,{t},{n}")


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (TWO_CELLS, {"where": {"cell": "C"}}, "no row has 'C' .* it has 'A', 'B'"),
        (TWO_CELLS.replace("A,", ",", 1), {"where": {"cell": "A"}}, "line 2: .* fill it in"),
        (CLEAN, {"sheet": "Load"}, "not a workbook"),
        (CLEAN, {"days": "weekends"}, "none of its days"),
        (CLEAN, {"days": "March"}, "days must be weekdays"),
        (CLEAN, {"days": "weekdays,2026-03-12"}, "but not both"),
        ("time,n\n8:00,1\n9:00,1", {"days": "weekdays"}, "no dates, so leave out days"),
        ("time,n\n3.4.2026 8:00,1\n3.4.2026 9:00,1", {"days": "weekdays"}, "is ambiguous"),
        (CLEAN, {"time_zone": "Europe/Paris"}, "line 2: .* no offset from UTC"),
        (rows_of(seconds), {"time_zone": "Paris"}, "must be a name such as"),
        ("time,n\n8:00-9:00,1\n9:00-10:00,1", {"interval": "30min"}, "ranges of 60 minutes"),
        ("time,n\n8:00-9:00,1\n9:00-10:00,1", {"time_marks": "end"}, "leave out time_marks"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_an_option_takes_effect_or_is_refused(text, options, cause):
    with pytest.raises(ValueError, match=cause):
        read(text, **options)


HOURLY_LATER = [datetime(2026, 3, 20, hour) for hour in range(8)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "time,calls\n" + lines("{t:%m/%d/%Y %H:%M},{n}", TIMES[:4]),
            "line 2: the date '03/12/2026' is ambiguous.* date_order='dmy' or date_order='mdy'",
        ),
        (
            "time,calls\n3/13/2026 8:00,1\n13/3/2026 9:00,1\n",
            "line 2: .* month first, but '13/3/2026' on line 3",
        ),
        (CLEAN + "2026-03-12 11:00,5\n", "line 32: the time .* repeats that of line 2"),
        (CLEAN + "2026-02-30 11:00,5\n", "line 32: '2026-02-30' is not a date"),
        (CLEAN + "2026-03-13 24:00,5\n", "line 32: .* the end of its interval; give time_marks"),
        (CLEAN + "2026-03-13 09:10,5\n", "line 32: .* out of step .* 30 minutes apart; correct it"),
        (CLEAN + "Mon 2026-03-13 09:00,5\n", "line 32: 'Mon 2026-03-13' is not a date"),
        ("time,n\n11:00,1\n12:00,1\n1:00,1\n2:00,1", "line 4: .* as on a 12-hour clock"),
        ("start,end,n\n8:00,9:00,1\n9:00,10:00,1\n10:00,12:00,1", "line 4: .* not as long"),
        ("time,n\n26-03-16 8:00,1\n26-03-16 9:00,1\n26-03-17 8:00,1", "ambiguous.*'ymd'"),
        ("day,time,n\n2026-03-16,8:00,1\n,9:00,1", "line 3: the date is missing"),
        ("time,n\n8:00-9:00,1\n9:00-11:00,1", "line 3: .* not as long as that of line 2"),
        ("time,n\n2026-03-12 8:00Z,1\n2026-03-12 9:00+05:00,1", "different zones.* time_zone"),
        ("day,time,n\n2026-03-12,8:00 nachm,1\n2026-03-12,9:00,1", "line 2: .* one date and time"),
        (
            "time,calls,note\n8:00,990,a\n9:00,1,005,\n10:00,990,b",
            "line 3: '1,005' could be one number",
        ),
        (CLEAN + "soon,5\n", "line 32: 'soon' is not a time"),
        (CLEAN + lines(times=HOURLY_LATER), "line 32: the rows from here are 60 minutes apart"),
        (CLEAN.replace(",900", ",about 900"), "line 2: count 'about 900' is not a number"),
        (
            CLEAN.replace("2026-03-12 11:00", "2026-03-xx"),
            "line 2: .* neither a heading nor a time",
        ),
        (CLEAN.replace(",907", ",-1"), "line 3: count '-1' is negative"),
        (CLEAN.replace(",1005", ",1,005"), "line 17: 3 cells under a header of 2"),
        ("time;calls\n" + lines("{t};1.{n}", TIMES[:4]), "could mean 1.9 or 1900.*load_decimal"),
        ("time,in,out\n" + lines("{t},{n},{n}"), "'in', 'out'; choose with count_column"),
        ("a,b,calls\n" + lines("{t},{t},{n}"), "'a', 'b'; choose with time_column.*time_marks"),
        ("time,calls\n2026-03-12 11:00,5\n", "give it as interval"),
        (CLEAN.replace("calls", "Traffic (Erl)"), "not hold counts.* load_unit='erlangs'"),
        (CLEAN.replace("calls", "calls/h"), "not hold counts.* each 30 minutes"),
        ("time,channels,n\n" + lines("{t},40,{n} calls"), "'channels', 'n'; choose"),
        ("time,calls\n" + lines(times=TIMES[:9]) + "2026-03-12,9000", "line 11: .* day's total"),
        ("time,calls\n" + lines("{t}Z,{n}") + lines("{t}+01:00,{n}"), "line 34: .* repeats"),
        (lines(), "line 1: found no header"),
        ("", "the file is empty"),
    ],
    ids=lambda value: value[-25:],
)
def test_what_it_would_have_to_guess_is_refused(text, cause):
    with pytest.raises(ValueError, match=f"load.csv.*{cause}"):
        read(text)


def test_lengths_of_time_need_their_unit():
    lengths = ["150s", "2.5 min", "2m30s", timedelta(seconds=150)]
    assert [minutes_in("length", length) for length in lengths] == pytest.approx([2.5] * 4)
    for length in (3, "3", "3 days", "2:30", "-3min"):
        with pytest.raises(ValueError, match="length must be a length of time with its unit"):
            minutes_in("length", length)
