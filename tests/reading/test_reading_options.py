"""Codes, inspections, entries, dates, durations and the columns that a model keeps."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest

import kumabayes as kb

DATED = {"start": "in", "end": "out"}


def read(text, **options):
    return kb.read(io.StringIO(text.replace(" / ", "\n")), **options)


def rows(sample):
    marks = np.array(["", "+", "-", ".."])[sample.codes]
    counts = [f"x{count}" * (count != 1) for count in sample.count.tolist()]
    return " ".join(f"{t:g}{m}{n}" for t, m, n in zip(sample.time, marks, counts, strict=True))


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("t,c / 5,0.0 / 7,1 / 9,-1", {"codes": {0: "failed", 1: "right", -1: "left"}}, "5 7+ 9-"),
        ('t,c / 5,"a, b" / 7,', {"codes": "a, b=failed, =suspended"}, "5 7+"),
        ("t,c / 5,y / 7,Y", {"codes": {"y": "failed", "Y": "right"}}, "5 7+"),
        ("t,status / 5,worn / 7,running", {"codes": "worn=failed"}, "5 7+"),
        ("t,Zustand2 / 5,kaputt / 7,gut", {"failed_code": "kaputt"}, "5 7+"),
        ("5 7 8", {"run_out": 7}, "5 7+ 8+"),
        ("5 7 7 7", {"status": "none"}, "5 7 7 7"),
        ("t,failed / 5,0 / 7,1", {"run_out": 7}, "5+ 7+"),
        ("t,n,failed / 5,3,0 / 7,4,1", {"inspected": "n"}, "5+x3 7- 7+x3"),
        ("t,n,status / 5,3,ok / 7,4,failed", {"inspected": "n"}, "5+x3 7-x4"),
        ("t,flag,count / 5,0,2 / 7,1,3", {"ignore": ["flag", 3]}, "5 7"),
        ("time\t\tfailed\tnote / 5\t1\ta / 7\t\t\t0", {}, "5 7+"),
        ("time\tfailed / 5\t\t1 / 7\t\t0", {}, "5 7+"),
        ("5\t\tF / 7\tS", {}, "5 7+"),
        ("Failures\t\tSuspensions / 5\t\t / \t\t7", {}, "5 7+"),
        ("time\tnote\tfailed / 5\t\t1 / 7\ta\t0", {}, "5 7+"),
        ('note,time,failed / "gaps / 1, 2, 3",5,1 / b,7,0', {}, "5 7+"),
        ('time,failed,note / 5,1,"a ""b"" /  / # c" / 7,0,2" pipe', {}, "5 7+"),
        ("time,failed / 150:30,1 / 0:45:00,0", {}, "150.5 0.75+"),
        ("Dauer;lot / 150:30:00;a / 26:15:00+;b", {}, "150.5 26.25+"),
        ("Time,hours / 09:30,5 / 14:05,7", {}, "5 7"),
        ("in,out / 46023,46025.5 / 46023,", DATED | {"as_of": "2026-01-09"}, "2.5 8+"),
        ("in,out / 1/2/26,3/2/26", DATED | {"day_first": True}, "2"),
        ("in,out / 1/2/26,3/2/26", DATED | {"day_first": False}, "59"),
        ("in,out / 1/2/26,13/2/26 / 1/2/26,", DATED | {"as_of": "1/3/26"}, "12 28+"),
        ("in,out / 2026-01-01,NA", DATED | {"as_of": datetime.date(2026, 1, 9)}, "8+"),
        (
            "in,out,status,n / 2026-01-01,2026-01-03,F,1 / 2026-01-01,2026-01-04,S,1"
            " / 2026-01-01,,,4",
            DATED | {"as_of": "2026-01-09"},
            "2 3+ 8+x4",
        ),
    ],
)
def test_options_give_the_rows(text, options, expected):
    assert rows(read(text, **options)) == expected


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%d/%m/%y", "%m/%d/%Y", "%d-%b-%y"),
        *("%d %B %Y", "%b %d, %Y", "%A, %B %d, %Y", "%d%b%Y", "%Y年%m月%d日"),
        *("%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p", "%Y-%m-%d %H:%M:%S.%f+01:00"),
    ],
)
def test_the_usual_spellings_of_a_date(spelling):
    first = datetime.datetime(1999, 12, 25, 18)
    lives = [datetime.timedelta(days) for days in (8, 67, 9000)]
    lines = [f"{first:{spelling}};{first + life:{spelling}}" for life in lives]
    assert rows(read("\n".join(["in;out", *lines]), **DATED)) == "8 67 9000"


def test_dates_in_other_languages_zones_and_frames():
    assert rows(read("in;out / 1. März 2026;3 août 2026", **DATED)) == "155"
    assert rows(read("in;out / 2026-01-01 00:00-03:30;2026-01-01 15:30Z", **DATED)) == "0.5"
    days = {"in": ["2026-01-01", "2026-01-02"], "out": ["2026-01-05", "NaT"]}
    arrays = {name: np.array(cells, "M8[ns]") for name, cells in days.items()}
    for source in (arrays, pd.DataFrame(arrays)):
        assert rows(kb.read(source, as_of="2026-01-09", **DATED)) == "4 7+"
    sample = kb.read(pd.DataFrame({"life": pd.to_timedelta([90, 6000], "min")}))
    assert rows(sample) == "1.5 100"
    assert "are read as hours" in repr(sample)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,c / 5,0 / 7,2", {"status": "c", "codes": "0=right"}, "row 3.*'2'"),
        ("t,c / 5,0 / 7,", {"status": "c", "codes": "0=right,*=failed"}, "row 3.*--codes '=right"),
        ("t / 5", {"codes": "0=rigth"}, "Did you mean 'right'"),
        ("t / 5", {"codes": "0=right,1"}, "takes pairs"),
        ("t / 5", {"codes": "0=right,0=left"}, "two meanings"),
        ("t / 5", {"codes": "0=right", "failed_code": 1}, "not both"),
        ("t / 5", {"run_out": "soon"}, "--run-out must be a number"),
        ("t / 5", {"encoding": "rot13"}, "Unknown --encoding"),
        ("t,lot / 5,a", {"columns": ["lto"]}, "Did you mean 'lot'"),
        ("t,n,failed / 5,3,4", {"inspected": "n"}, "row 2.*more were found failed"),
        ("t,n / 5,3", {"inspected": "n"}, "units found failed"),
        ("entry,time / 1,5 / 9,7", {}, "row 3, column 'entry'.*after the row's time"),
        ("entry,time / 1,5 / about 2,7", {}, "row 3, column 'entry'"),
        ("entry,time / 1,5 / inf,7", {}, "row 3, column 'entry'"),
        ("entry,time / -1,5", {}, "row 2.*0 or more"),
        ("start,stop,event / 1,4,0 / 2,5,1", {}, "--entry 'start' --time 'stop'"),
        ("time / 150:30 / 7", {}, "row 3.*not a duration"),
        ('time,note / 5,a / 7,"b', {}, "row 3 opens a quote that is never closed"),
        ('time,"note / 5,a / 7,b', {}, "row 1 opens a quote"),
        ('time,note / 5,"a / 7,b / 9,"c"', {}, "row 2 opens a quote"),
        ("in,out / 2026-01-01,2026-01-03", {}, "--start 'in' --end 'out'"),
        ("in,out / 1/2/26,3/2/26", DATED, "row 2.*--day-first or --month-first"),
        ("in,out / 13/2/26,14/2/26 / 2/13/26,3/3/26", DATED, "row 3.*no date with the day first"),
        ("in,out / 2026-01-05,2026-01-03", DATED, "row 2.*before the start"),
        ("in,out / 2026-01-05,2026-02-30", DATED, "row 2.*as a date"),
        ("in,out / 2026-01-05,", DATED, "row 2.*--as-of"),
        ("in,out / 2026-01-05,2026-03-01", DATED | {"as_of": "2026-02-01"}, "after --as-of"),
        ("in,out / 2026-01-05,", DATED | {"as_of": "3/4/26"}, "--as-of must be a date"),
        ("in,out,failed / 2026-01-05,,1", DATED | {"as_of": "2026-02-01"}, "needs a date"),
        ("in,out / 2026-01-05,", {"start": "in"}, "go together"),
    ],
)
def test_refusals(text, options, message):
    with pytest.raises(kb.InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize("name", ["entry", "Age at entry", "entry_time", "Left truncation"])
def test_a_plain_entry_is_used(name):
    sample = read(f"{name},time,event / 2,5,1 / 0,7,0 / 8.5,9,1")
    assert (rows(sample), sample.entry.tolist()) == ("5 7+ 9", [2, 0, 8.5])


def test_entries_that_are_not_ages():
    assert not read("Entry,time / 1,5 / 2,7 / 3,9").entry.any()
    assert not read("entry,time / 2026-01-05,5 / 2026-01-09,7").entry.any()
    dated = read("in,out,seen / 2026-01-01,2026-01-09,2026-01-04", entry="seen", **DATED)
    assert dated.entry.tolist() == [3]
    assert read("start,stop,event / 1,4,0 / 2,5,1", entry="start").entry.tolist() == [1, 2]


def test_kept_columns():
    text = "t;lot;volts;age;flag;removed / 7,5;01;1,5;1.10;1;0 / 5;;20;1.1;0;2"
    sample = read(text, columns=["LOT", "volts", "age", "flag"])
    assert rows(sample) == "7.5 5 5+x2"
    assert {name: cells.tolist() for name, cells in sample.columns.items()} == {
        "LOT": ["01", "", ""],
        "volts": [1.5, 20, 20],
        "age": ["1.10", "1.1", "1.1"],
        "flag": [1, 0, 0],
    }
    assert rows(read("hours,life,status / 5,1,0 / 7,2,1", columns=["life", "status"])) == "5 7"


def test_a_masked_value_is_never_data():
    times = np.ma.array([5.0, 999, 7], mask=[0, 1, 0])
    records = np.ma.array([(5.0,), (999,)], [("time", float)], mask=[(0,), (1,)])
    counts = {"time": [5, 6, 7], "count": times.astype(int)}
    for source in ({"time": times}, {"time": list(times)}, records, counts):
        with pytest.raises(kb.InputError, match=r"row 2.*empty"):
            kb.read(source)
    assert rows(kb.read({"lower": [5, 6, 7], "upper": times})) == "5 6+ 7"


def test_the_decimal_mark_is_for_text_only():
    assert rows(kb.read({"time": [1.151, "2,5", "1.000"]}, decimal="comma")) == "1.151 2.5 1000"
