"""Load files as people export them."""

from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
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
        (CLEAN + "2026-03-13 24:00,5\n", "line 32: .* the end of its interval"),
        (CLEAN + "2026-03-13 09:10,5\n", "line 32: .* not the start of one of the day's 30-minute"),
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
        ("from,to,calls\n" + lines("{t},{t},{n}"), "'from', 'to'; choose with time_column"),
        ("time,calls\n1773313200,5\n1773316800,6\n", "format them as dates"),
        ("time,calls\n2026-03-12 11:00,5\n", "give it as interval"),
        (CLEAN.replace("calls", "Traffic (Erl)"), "not hold counts.* multiply erlangs"),
        (CLEAN.replace("calls", "calls/h"), "not hold counts.* each 30 minutes"),
        (CLEAN.replace("time", "Period End Time"), "suggests the end of each interval"),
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
