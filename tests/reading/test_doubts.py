"""A reading that may be wrong draws a warning, and one that is plain draws none."""

import io
import warnings

import numpy as np
import pytest
from support import OUTSIDE, needs_outside

import kumabayes as kb

HOURS = [150, 210, 340, 420, 480, 560, 700, 810, 900, 930]
FAILED = [1, 0, 1, 1, 0, 1, 0, 1, 0, 0]
DATES = [f"2026-0{n % 9 + 1}-{13 + n}" for n in range(10)]
ENTRIES = [45, 74, 136, 189, 0, 300, 120, 610, 450, 20]
MEASURES = {
    "Nr": range(1, 11),
    "Kennung": [f"A-{7 * n}" for n in range(10)],
    "Seriennummer": [48213, 10977, 77120, 30551, 92004, 15873, 66310, 20458, 83999, 51264],
    "Tag": DATES,
    "Dicke": [2.31, 2.28, 2.4, 2.35, 2.29, 2.33, 2.37, 2.3, 2.26, 2.39],
    "Härte": [61, 58, 63, 60, 59, 61, 64, 57, 62, 60],
    "Ofen": [80, 80, 80, 100, 100, 100, 120, 120, 120, 120],
    "lot": list("AABBAABBAB"),
    "Prüfer": ["Kim"] * 10,
}


def marks(failure, survivor):
    return [failure.format(n) if failed else survivor for n, failed in enumerate(FAILED)]


def doubt(source, **options):
    with pytest.warns(kb.DataWarning) as caught:
        sample = kb.read(source, **options)
    assert sample.origin.doubts == tuple(str(warning.message) for warning in caught)
    return " ".join(sample.origin.doubts)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("État", marks("cassé", "en marche")),
        ("状態", marks("故障", "稼働中")),
        ("Wynik", marks("awaria {}", "brak")),
        ("Ticket", marks("41{}7", "")),
        ("Ticket", marks("41{}7", "0")),
        ("Kosten", marks("1{}.5", "0")),
        ("Reparatur", marks("2026-01-1{}", "")),
        ("Reparatur", marks("2026-01-1{}", "-")),
        ("k", marks("10", "20")),
        ("k", [3, 0, 1, 2, 0, 4, 0, 1, 0, 0]),
        ("Haken", marks("x", "")),
        ("notes", marks("leak at joint {}", "fine")),
        ("group", marks("failed", "intakt")),
    ],
)
def test_a_column_that_could_be_the_status(name, cells):
    table = {"time": HOURS, name: cells}
    said = doubt(table)
    assert f"--status {name!r}" in said
    assert f"--ignore {name!r}" in said
    assert kb.read(table, ignore=name) == kb.read(table, status="none") == kb.Sample(HOURS)
    settled = kb.read(table, status=name, codes={cells[1]: "right", "*": "failed"})
    assert settled.codes.tolist() == [1 - failed for failed in FAILED]


@pytest.mark.parametrize(
    ("counts", "status"),
    [
        ([1, 6, 1, 1, 12, 1, 9, 1, 30, 4], True),
        ([1, 1, 2, 1, 1, 1, 3, 1, 1, 2], True),
        ([2, 288, 3, 5, 148, 4, 124, 6, 111, 99], True),
        ([2, 3, 5, 4, 2, 7, 3, 2, 6, 8], True),
        ([13, 28, 45, 62, 71, 57, 39, 21, 16, 14], False),
    ],
)
def test_a_column_that_could_be_the_count(counts, status):
    table = {"time": HOURS, "Stück": counts} | ({"failed": FAILED} if status else {})
    assert "--count 'Stück'" in doubt(table)
    assert kb.read(table, count="Stück").units == sum(counts)
    assert kb.read(table, count="none").units == 10


@pytest.mark.parametrize("name", ["Alter bei Kauf", "start", "entry (km)"])
def test_a_column_that_could_be_the_entry(name):
    table = {"time (h)": HOURS, "failed": FAILED, name: ENTRIES}
    assert f"--entry {name!r}" in doubt(table)
    assert kb.read(table, entry=name).entry.tolist() == ENTRIES
    assert not kb.read(table, entry="none").entry.any()


def test_an_entry_is_never_dropped_in_silence():
    table = {"time": HOURS, "failed": FAILED}
    assert "first mend row 1, column 'Alter'" in doubt(table | {"Alter": ["ca. 45", *ENTRIES[1:]]})
    assert "no age at entry" in doubt(table | {"entry": [None, *ENTRIES[1:]]})
    assert kb.read(table | {"entry": [None, *ENTRIES[1:]]}, entry="entry").entry[0] == 0
    dated = {"a": ["2025-01-01"] * 10, "b": DATES, "entry date": ["2025-06-01"] * 10}
    assert "--entry 'entry date'" in doubt(dated, start="a", end="b")


@pytest.mark.parametrize(
    ("table", "advice"),
    [
        ({"t": [5, 7, 9], "n": [30, 40, 35], "r": [1, 5, 11]}, "--inspected 'n' --count 'r'"),
        ({"t": HOURS, "weight": FAILED}, "--status 'weight'"),
        ({"t": HOURS, "failed": FAILED, "no.": [1, 2, 3, 4, 5] * 2}, "--count none"),
        ({"t": [5, 7, 9], "failures": [4, 5, 2], "intakt": [1, 12, 30]}, "counts survivors"),
        ({"t": [5, 7, 9], "failed": [1, 0, 1], "lot size": [1, 30, 1]}, "--count 'lot size'"),
        ({"lower": [0, 5, 9], "upper": [5, 9, None], "Anz": [12, 31, 40]}, "--count 'Anz'"),
    ],
)
def test_numbers_of_units_that_may_be_misread(table, advice):
    assert advice in doubt(table)


def test_inspections_under_any_names():
    table = {"Stunden": [400, 1000, 1800], "geprüft": [30, 40, 35], "defekt": [1, 5, 11]}
    assert "--inspected 'geprüft'" in doubt(table)
    totals = kb.read(table, inspected="geprüft", count="defekt").totals
    assert (totals["left"], totals["right"]) == (17, 88)


@pytest.mark.parametrize("name", MEASURES)
def test_a_label_or_a_measurement_is_not_doubted(name):
    assert kb.read({"time": HOURS, name: list(MEASURES[name])}) == kb.Sample(HOURS)


def test_nothing_beside_a_clear_status_is_doubted():
    more = {"Bemerkung": marks("leak {}", ""), "Art": marks("wear", "none"), "Seite": [1, 2] * 5}
    table = {"time": HOURS, "failed": FAILED} | MEASURES | more
    assert kb.read(table).totals["right"] == 5


def test_random_measurements_are_seldom_doubted():
    rng, alarms = np.random.default_rng(0), 0
    for size in rng.integers(8, 60, 100):
        table = {
            "time": np.sort(rng.weibull(1.5, size) * 1000).round(1),
            "failed": rng.random(size) < 0.6,
            "a": rng.normal(70, 8, size).round(),
            "b": rng.lognormal(1, 0.5, size).round(2),
            "c": rng.choice([150, 170, 190], size),
            "d": rng.permutation(size) + 100,
        }
        with warnings.catch_warnings(action="ignore", category=kb.DataWarning):
            alarms += bool(kb.read(table).origin.doubts)
    assert alarms <= 3


@needs_outside
def test_public_data_are_not_doubted():
    paths = list(OUTSIDE.glob("*.csv"))
    assert paths
    assert not any(kb.read(path).origin.doubts for path in paths)


def test_a_heap_at_the_largest_time():
    table = {"cycles": [3, 5, 8, 10, 10, 10]}
    assert "--run-out 10." in doubt(table)
    assert "--run-out 10." in doubt({"cycles": [3, 5, 8, 10], "count": [2, 1, 3, 40]})
    assert kb.read(table, run_out=10).totals["right"] == 3
    assert kb.read(table, status="none").totals["right"] == 0
    assert kb.read({"cycles": [3, 3, 5, 5, 5, 8, 10, 10]}).units == 8


def test_a_total_in_any_language():
    table = {"Teil": [*"abcdefghij", "Итого"], "time": [*HOURS, sum(HOURS)]}
    assert "is the sum of the others" in doubt(table)
    assert "is the mean of the others" in doubt({"time": [*HOURS, 550], "count": [1] * 10 + [10]})


def test_a_column_beside_dates_may_be_no_life():
    table = {"Einbau": DATES, "Ausbau": DATES, "Preis": MEASURES["Dicke"]}
    assert "--start 'Einbau' --end 'Ausbau'" in doubt(table)
    assert "--time 'Time'" in doubt({"Date": DATES[:2], "Time": ["09:30", "14:05"]})


@pytest.mark.parametrize(
    ("name", "encoding"), [("Наработка", "koi8-r"), ("Czas użycia", "cp1250"), ("寿命", "euc-jp")]
)
def test_a_guessed_encoding_that_garbles_the_header(name, encoding):
    data = f"{name}\n5\n7\n".encode(encoding)
    assert "--encoding" in doubt(io.BytesIO(data))
    assert kb.read(io.BytesIO(data), encoding=encoding, time=name) == kb.Sample([5, 7])


def test_a_few_accents_are_not_doubted():
    text = "Durée (µs);Größe;Temp (°C);Año;Fläche (m²)\n5;1;1;1;1\n7;1;1;1;1"
    assert kb.read(io.BytesIO(text.encode("cp1252")), time=1) == kb.Sample([5, 7])


def test_codes_that_may_be_mistyped():
    table = {"time": [5, 7, 9], "mode": ["seal", "Censored", "Suspended"]}
    said = doubt(table, status="mode", codes="Censored=right,*=failed")
    assert "* makes 'Suspended' a failure" in said
    table["mode"] = ["seal", "läuft", "läuft"]
    assert "no row is a survivor" in doubt(table, status="mode", codes="lauf=right,*=failed")


def test_two_stray_quotes_that_pair_up():
    text = 'time,failed,note\n5,1,"bent\n7,0,\n9,1,cut at 2"\n11,0,'
    assert "Row 2 opens a quote that closes in row 4" in doubt(io.StringIO(text))


def returns(*names):
    return {"hours": HOURS, "mode": [names[n % len(names)] for n in range(10)]}


@pytest.mark.parametrize("names", [("Riss", "läuft", "Bruch"), (1, 0, 2), (1, -1, 2)])
def test_a_cause_may_mark_the_survivors(names):
    model = kb.Model("exponential", causes="mode")
    with pytest.warns(kb.DataWarning, match=f"'{names[1]}'.*--status 'mode' --codes"):
        kb.fit(kb.read(returns(*names), columns=["mode"]), model, "mle")
    codes = {names[1]: "right", "*": "failed"}
    for options, failures in ({"status": "none"}, 10), ({"status": "mode", "codes": codes}, 7):
        fit = kb.fit(kb.read(returns(*names), columns=["mode"], **options), model, "mle")
        assert fit.estimate("mean") == pytest.approx(sum(HOURS) / failures)


@pytest.mark.parametrize("names", [(1, 2, 10), ("A", "B"), ("Mode1", "Mode2")])
def test_a_series_of_causes_draws_no_warning(names):
    sample = kb.read(returns(*names), columns=["mode"])
    fit = kb.fit(sample, kb.Model("exponential", causes="mode"), "mle")
    assert fit.estimate("mean") == pytest.approx(sum(HOURS) / 10)


def test_points_between_semicolons_may_mark_thousands():
    text = "km;status\n29.900;F\n31.800;S\n8.250;F\n"
    assert "--decimal comma" in doubt(io.StringIO(text))
    assert kb.read(io.StringIO(text), decimal="comma").time.max() == 31_800
    assert kb.read(io.StringIO(text + "0.125;F\n")).time.max() == 31.8


def test_an_end_may_have_another_reason_than_failure():
    ends = [date if failed else "" for date, failed in zip(DATES, FAILED, strict=True)]
    reasons = [("Ausfall", "Verkauf")[n % 2] * failed for n, failed in enumerate(FAILED)]
    fleet = {"ein": ["2025-01-13"] * 10, "aus": ends, "Grund": reasons}
    dates = {"start": "ein", "end": "aus", "as_of": "2026-12-31"}
    assert "--status 'Grund'" in doubt(fleet, **dates)
    codes = {"Ausfall": "failed", "*": "right"}
    assert kb.read(fleet, status="Grund", codes=codes, **dates).totals["right"] == 8
    assert kb.read(fleet | {"Grund": marks("Riss an Naht {}", "")}, **dates).totals["right"] == 5


def test_a_calendar_year_is_not_a_life():
    fleet = {"year": [2015 + n % 4 for n in range(10)], "hours": HOURS, "failed": FAILED}
    assert kb.read(fleet).time.tolist() == HOURS


def test_a_name_may_start_like_a_formula():
    sample = kb.read(io.StringIO("hours,lot\n5,=1+1\n7,B\n"), columns=["lot"])
    assert sample.columns["lot"].tolist() == ["=1+1", "B"]


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("Hours at failure,Current hours\n150,\n,210\n340,\n", "`Failures` and `Suspensions`"),
        ("hours\n150\n210*\n340\n", r"write 210\+"),
    ],
)
def test_a_refusal_says_how_to_keep_the_survivors(text, advice):
    with pytest.raises(kb.InputError, match=advice):
        kb.read(io.StringIO(text))
