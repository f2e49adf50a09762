"""The reader chooses only where there is no rival, and offers only advice that works."""

import io

import numpy as np
import pandas as pd
import pytest

import kumabayes as kb

LIVES = [4.2, 17.5, 9.8, 31.0, 2.6, 22.4, 40.3, 13.1]
AGES = [61, 44, 70, 38, 66, 52, 47, 58]
DEAD = [1, 0, 1, 0, 1, 1, 0, 1]


def read(text, **options):
    return kb.read(io.StringIO(text.replace(" / ", "\n")), **options)


@pytest.mark.parametrize(
    ("chosen", "rival"),
    [
        ("age", "lenfol"),
        ("Age (years)", "os"),
        ("age_years", "os"),
        ("hr", "los"),
        ("month", "stay"),
        ("cigarettes per day", "followup"),
        ("Repair time", "Operating hours"),
        ("years", "survtime"),
    ],
)
def test_a_weak_name_beside_a_rival(chosen, rival):
    table = {rival: LIVES, "dead": DEAD, chosen: AGES}
    with pytest.warns(kb.DataWarning) as caught:
        kb.read(table)
    assert f"--time {chosen!r} or --time {rival!r}" in str(caught[0].message)
    assert kb.read(table, time=rival, entry="none").time.tolist() == LIVES


@pytest.mark.parametrize("name", ["time", "Hours", "Time to failure", "futime", "t (h)", "Life"])
def test_a_plain_name_beside_covariates(name):
    table = {name: LIVES, "dead": DEAD, "bmi": [a / 2.1 for a in AGES], "year": [1999] * 8}
    assert kb.read(table).time.tolist() == LIVES


def test_a_weak_name_with_no_rival():
    table = {"age": AGES, "dead": DEAD, "id": range(8), "sex": [1, 2] * 4, "bmi": LIVES}
    assert kb.read(table, columns=["bmi"]).time.tolist() == AGES


@pytest.mark.parametrize(
    ("more", "advice"),
    [
        ({"cell count": AGES}, "--count none"),
        ({"Frequency (Hz)": [1, 5, 10, 10] * 2}, "--count none"),
        ({"n": [2, 3, 2, 3] * 2, "Stück": [1, 9, 1, 12, 1, 1, 30, 1]}, "--count 'Stück'"),
        ({"prior failures": [2, 0, 3, 1] * 2}, "--count none"),
        ({"entry": [1, 3, 2, 7, 0, 9, 4, 4], "start age": [2, 9, 5, 8, 1, 7, 9, 3]}, "'start age'"),
    ],
)
def test_a_count_or_an_entry_on_weak_evidence(more, advice):
    table = {"time": LIVES, "status": DEAD} | more
    with pytest.warns(kb.DataWarning, match=advice):
        kb.read(table)
    sample = kb.read(table, count="none", entry="none")
    assert sample == kb.Sample(LIVES, np.where(DEAD, "failed", "right"))


def test_a_time_that_is_only_the_span_watched():
    entry = np.array(LIVES) / 3
    table = {"entry": entry, "time": LIVES, "leaves": entry + LIVES, "dead": DEAD}
    with pytest.warns(kb.DataWarning, match="--time 'leaves'"):
        kb.read(table)


@pytest.mark.parametrize(
    "text",
    [
        "time,status / 1,0 / 3,0 / 4,0 / 9,1 / 9,1 / 9,1",
        "time,censored,count / 1,1,1 / 3,1,1 / 4,1,1 / 9,0,20",
        "time,censored,result / 5,1,failed / 3,0,running / 7,1,failed",
    ],
)
def test_a_status_that_contradicts_its_header(text):
    with pytest.warns(kb.DataWarning, match=r"By the header.*--failed-code"):
        assumed = read(text)
    code = 0 if "status" in text else 1
    assert read(text, failed_code=code).totals["right"] == assumed.totals["failed"]


def test_sound_statuses_are_seldom_doubted():
    rng, alarms = np.random.default_rng(3), 0
    for size in rng.integers(8, 40, 200):
        life, stop = np.ceil(rng.weibull(1.5, (2, size)) * 30)
        table = {"time": np.minimum(life, stop), "failed": life <= stop}
        try:
            kb.read(table)
        except kb.DataWarning:
            alarms += 1
    assert alarms <= 6


def test_advice_that_would_fail_is_not_given():
    with pytest.raises(kb.InputError, match=r"Another fault.*row 3.*'x'") as refusal:
        read("time,Censor / 5,0 / x,1 / 7,1")
    assert "--" not in str(refusal.value)


def test_advice_names_a_column_by_number_if_it_must():
    with pytest.raises(kb.InputError, match="--time 1 or --time 2"):
        read("time,time / 5,6 / 7,8")


def test_advice_on_a_long_file():
    lines = [f"{n}.5,{'B' if n == 2345 else 'A'}" for n in range(3000)]
    with pytest.raises(kb.InputError, match="--failed-code A or --failed-code B"):
        read("\n".join(["time,status", *lines]))


def test_negative_values():
    assert read("x / -1.5 / -0.25+ / 0 / 2").time.tolist() == [-1.5, -0.25, 0, 2]
    assert read("lower,upper / ,-2 / -3,-1 / 1,4").status.tolist()[:2] == ["left", "interval"]
    assert read("x;lot / -1.234,5;a / -2,5;b").time.tolist() == [-1234.5, -2.5]
    for text in ("x / 5 / -999 / 7 / -999", "x / 5 / -999 / -1.5 / -2"):
        with pytest.warns(kb.DataWarning, match=r"-999 in row.? 3"):
            read(text)


def test_a_failure_before_the_first_look():
    assert read("days,failed / <1,1 / 3,1 / 9,0").status.tolist() == ["left", "failed", "right"]


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Hours", "hours"),
        ("Time (h)", "hours"),
        ("time_min", "minutes"),
        ("CyclesToFailure", "cycles"),
        ("Distance [km]", "km"),
        ("time", None),
        ("Life (1000 h)", None),
        ("million cycles", None),
        ("km per day", None),
        ("log hours", None),
    ],
)
def test_the_unit_of_time(header, unit):
    assert read(f"{header} / 5 / 7").time_unit == unit
    assert read(f"{header} / 5 / 7", time_unit="shots").time_unit == "shots"


def test_a_unit_converts_nothing():
    dated = {"start": "a", "end": "b"}
    assert read("a,b / 2026-01-01,2026-01-03", **dated).time_unit == "days"
    with pytest.warns(kb.DataWarning, match="converts nothing"):
        read("a,b / 2026-01-01,2026-01-03", time_unit="hours", **dated)


def test_steps():
    cell = "steps(2,250:3,350:5)"
    for steps in ("volts=2, 250:3, 350:5", {"volts": cell}):
        sample = read("time / 5 / 7+", steps=steps, columns=["volts"])
        assert sample.columns["volts"].tolist() == [cell] * 2
    for row in (f'5,"{cell}",1', f"5,{cell},1", f"5;{cell};1"):
        text = "time,volts,failed / X / 7,4,0".replace(",", row[1]).replace("X", row)
        assert read(text, columns=["volts"]).columns["volts"].tolist() == [cell, "4"]
    with pytest.raises(kb.InputError, match="--steps takes"):
        read("time / 5", steps="volts=2,250")


def test_an_index_that_holds_data():
    frame = pd.DataFrame({"time": [5.0, 5, 7, 9], "status": [1, 1, 0, 1], "lot": list("aabb")})
    plain = kb.read(frame)
    for key in ("status", "time", ["time", "status"]):
        assert kb.read(frame.set_index(key)) == plain
    assert kb.read(frame.set_index("lot"), columns=["lot"]) == kb.read(frame, columns=["lot"])
    for counts in (frame.time.value_counts(), pd.Series([5, 5, 7, 9]).value_counts()):
        assert kb.read(counts) == kb.Sample([5, 7, 9], count=[2, 1, 1])
    assert kb.read(frame[["time", "status"]].value_counts()).totals == plain.totals
    with pytest.raises(kb.InputError, match="without normalize"):
        kb.read(frame.time.value_counts(normalize=True))
    with pytest.warns(kb.DataWarning, match="index 'time' is not used"):
        kb.read(frame.groupby("time").size())


@pytest.mark.parametrize("index", ["year", "time", "event", "state", None])
def test_any_other_index_is_ignored(index):
    flows = pd.Series(LIVES, pd.Index(range(2001, 2009), name=index), name="flow")
    assert kb.read(flows) == kb.read(flows.rename(None)) == kb.Sample(LIVES)


def test_short_floats_and_bytes():
    times = np.array([0.2, 0.7], "f4")
    columns = times, pd.Series(times), pd.Series(times, dtype="Float32")
    for source in (*({"t": c} for c in columns), *(pd.DataFrame({"t": c}) for c in columns)):
        for run_out in (0.7, times[1]):
            assert kb.read(source, run_out=run_out) == kb.Sample([0.2, 0.7], ["failed", "right"])
    table = {b"time": [b"5", b"7"], "status": np.array([b"F", b"S"]), "lot": [b"\x8d", b"\x8f"]}
    sample = kb.read(table, columns=["lot"])
    assert sample.status.tolist() == ["failed", "right"]
    assert len(set(sample.columns["lot"])) == 2


@pytest.mark.filterwarnings("ignore:The encoding is a guess")
@pytest.mark.parametrize(("names", "encoding"), [("工秋", "cp932"), (["Б", "Ба"], "cp866")])
def test_a_guessed_encoding_merges_no_groups(names, encoding):
    data = f"time,lot\n5,{names[0]}\n7,{names[1]}\n".encode(encoding)
    assert len(set(kb.read(io.BytesIO(data), columns=["lot"]).columns["lot"])) == 2


def test_a_huge_cell_is_not_an_open_quote():
    note = "\n".join(["x" * 2000] * 80)
    with pytest.raises(kb.InputError, match="row 3 has a quoted cell that is longer"):
        read(f'time,note / 5,a / 7,"{note}" / 9,b')
    with pytest.raises(kb.InputError, match="row 3 opens a quote that is never closed"):
        read(f'time,note / 5,a / 7,"{note} / 9,b')


@pytest.mark.parametrize("start", [b"\xd0\xcf\x11\xe0", b"%PDF-1.7", b"\x1f\x8b\x08", b"\0\1\2"])
def test_another_binary_file_gets_a_plain_message(start):
    with pytest.raises(kb.InputError, match=r"Save .*xlsx") as refusal:
        kb.read(io.BytesIO(start + bytes(range(256))))
    assert "--" not in str(refusal.value)
