"""Warranty charts, in the layouts that people keep them in."""

import datetime
import io
from collections import Counter
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import kumabayes as kb
from kumabayes._data.charts import AGE_NOW, without_last_periods

RETURNS = Path(__file__).parents[1] / "fixtures" / "inputs" / "returns"
#: Three cohorts of 100, 200 and 300: the returns by age, and the survivors by age.
SMALL = {1: 1 + 4 + 6, 2: 2 + 5, 3: 3}, {3: 94, 2: 191, 1: 294}


def read(text, **options):
    return kb.read(io.StringIO(text.replace(" / ", "\n")), **{"nevada": True} | options)


def by_age(sample):
    returns, survivors = Counter(), Counter()
    for time, status, count, upper in sample.to_frame().iloc[:, :4].itertuples(index=False):
        if status == "interval":
            assert upper == time + 1
            returns[upper] += count
        else:
            survivors[time] += count
    return returns, survivors


@pytest.mark.parametrize("name", ["month_names.csv", "months_in_service.csv"])
@pytest.mark.parametrize(
    ("exact", "expected"), [(False, (1.791585, 23.93332)), (True, (2.404339, 15.76966))]
)
def test_the_weibull_fit(name, exact, expected):
    sample = kb.read(RETURNS / name, nevada=True, exact_ages=exact)
    assert (sample.units, sample.totals["right"], sample.time_unit) == (6900, 6637, "months")
    fit = kb.fit(sample, kb.Model("weibull"), "mle")
    assert (fit.estimate("shape"), fit.estimate("scale")) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "Month,Shipped,Dec,Jan,Feb / Nov,100,1,2,3 / Dec,200,,4,5 / Jan,300,,,6",
        "Month,Shipped,Dec,Jan,Feb / Jan,300,,,6 / Dec,200,,4,5 / Nov,100,1,2,3",
        "Month,Qty,Nov,Dec,Jan,Feb,Mar / Nov,100,0,1,2,3, / Dec,200,0,0,4,5, / Jan,300,0,0,0,6,",
        "Month,Sales,Nov-25,Dec-25,Jan-26 / Nov-25,100,1,2,3 / Dec-25,200,-,4,5 / Jan-26,300,-,-,6",
        "Monat;Menge;01.12.2025;01.01.2026;01.02.2026 / 01.11.2025;100;1;2;3"
        " / 01.12.2025;200;;4;5 / 01.01.2026;300;;;6",
        ",Sold,Q4 2025,Q1 2026,Q2 2026 / 2025Q3,100,1,2,3 / 2025Q4,200,,4,5 / 2026Q1,300,,,6",
        "Year,Sold,2021,2022,2023 / 2020,100,1,2,3 / 2021,200,,4,5 / 2022,300,,,6",
        "Period,Sold,2,3,4 / 1,100,1,2,3 / 2,200,,4,5 / 3,300,,,6",
        "Period,Sold,1,2,3 / 1,100,1,2,3 / 2,200,,4,5 / 3,300,,,6",
        "Period,Sold,1,2,3 / 1,100,1,2,3 / 2,200,4,5, / 3,300,6,,",
        "Sold,Dec,Jan,Feb / 100,1,2,3 / 200,,4,5 / 300,,,6",
        "Lot,Sold,Month 1,Month 2,Month 3 / A,100,1,2,3 / B,200,4,5 / C,300,6",
        "Month,Sold,0,1,2,3 / 2026-01,300,0,6 / 2025-12,200,0,4,5 / 2025-11,100,0,1,2,3",
        "Month,Sold,0,1,2 / 2025-11,100,1,2,3 / 2025-12,200,4,5 / 2026-01,300,6",
        "Month,Sold,1.0,2.0,3.0 / Nov,1.0E+02,1.0,2.0,3.0 / Dec,200,4,5 / Jan,300,6",
        "Month Sold Dec Jan Feb / Nov 100 1 2 3 / Dec 200 4 5 / Jan 300 6",
        "Returns of pumps /  / Month\tSold\t1\t2\t3\tTotal / Nov\t100\t1\t2\t3\t6"
        " / Dec\t200\t4\t5\t\t9 / Jan\t300\t6\t\t\t6 / Total\t600\t11\t7\t3\t21",
    ],
)
def test_one_history_in_many_layouts(text):
    assert by_age(read(text)) == SMALL
    with pytest.raises(kb.InputError, match="--nevada"):
        read(text, nevada=None)


@pytest.mark.parametrize(
    "text",
    [
        "Sold,Month,Dec,Jan,Feb,Left,By / 100,Nov,1,2,3,94,a / 200,Dec,,4,5,191 / 300,Jan,,,6,294",
        "Month,Sold,First,Second,Third / Nov,100,1,2,3 / Dec,200,4,5 / Jan,300,6",
    ],
)
def test_other_columns_and_other_names(text):
    assert by_age(read(text)) == SMALL


def test_numbered_covariates_are_no_chart():
    text = "time,x1,x2,x3 / 500,1,2,3 / 700,4,5, / 900,6,,"
    assert read(text, nevada=None, status="none", count="none").units == 3


def test_a_workbook_and_a_frame():
    months = [datetime.date(2025 + n // 12, n % 12 + 1, 1) for n in range(10, 14)]
    body = [[100, 1, 2, 3], [200, None, 4, 5], [300, None, None, 6]]
    book = openpyxl.Workbook()
    for label, row in zip(["Month", *months], [["Shipped", *months[1:]], *body], strict=False):
        book.active.append([label, *row])
    book.save(saved := io.BytesIO())
    frame = pd.DataFrame(body, months[:3], ["Shipped", *months[1:]])
    for source in (lambda: io.BytesIO(saved.getvalue()), lambda: frame, frame.reset_index):
        assert by_age(kb.read(source(), nevada=True)) == SMALL
        with pytest.raises(kb.InputError, match="--nevada"):
            kb.read(source())


def test_an_empty_cell_within_a_row_is_no_returns():
    text = 'Month,Sold,Dec,Jan,Feb / Nov,"1,000",,2, / Dec,200,,,5 / Feb,50,,,'
    assert by_age(read(text)) == ({2: 7}, {3: 998, 2: 195, 0: 50})


def test_groups():
    text = "Month,Plant,Sold,Dec,Jan / Nov,A,10,1,2 / Dec,A,20,,3 / Nov,B,30,4,5 / Dec,B,40,,6"
    sample = read(text, columns=["Plant"])
    second = sample.take(np.flatnonzero(sample.columns["Plant"] == "B"))
    assert by_age(second) == ({1: 10, 2: 5}, {2: 21, 1: 34})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Month,Sold,1,2 / Nov,5,2,4 / Dec,9,1,", "row 2, column 2.*more were returned"),
        ("Month,Sold,Nov,Dec / Oct,9,2,4 / Dec,9,1,1", "row 3, column 'Nov'.*before they were"),
        ("Month,Sold,1,2 / Nov,9,2,0.5 / Dec,9,1,", "row 2, column 2.*whole"),
        ("Month,Sold,1,2 / Nov,9,2,-1 / Dec,9,1,", "row 2, column 2.*whole"),
        ("Month,Sold,1,2 / Nov,9,2,1 / Dec,,1,", "row 3, column 'Sold'.*missing"),
        ("Month,Sold,Oct,Dec,Jan / Sep,9,2,1,1", "'Dec' is not the period after 'Oct'"),
        ("Month,Sold,Dec,Jan / Aug,9,2,1", "row 2.*first returns are unknown"),
        ("Month,Built,Sold,1,2 / Nov,9,8,1,1", "--count 'Built' or --count 'Sold'"),
        ("time / 5 / 7", "no column of sales"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(kb.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message", "expected"),
    [
        (
            "Month,Sold,1,2,3 / Nov,100,1,2,3 / Dec,200,4,5,0 / Jan,300,6,0,0",
            "not yet reached",
            SMALL,
        ),
        ("Month,Sold,1,2,3 / Nov,9,1,, / Dec,8,1,1,", "imply 3", ({1: 2, 2: 1}, {1: 8, 2: 6})),
        (
            "Month,Sold,Dec,Jan,Feb / Nov,9,1,, / Dec,8,,1, / Jan,7,,,1",
            "end of the warranty",
            ({1: 3}, {1: 21}),
        ),
    ],
)
def test_a_guess_is_said(text, message, expected):
    with pytest.warns(kb.DataWarning, match=message):
        assert by_age(read(text)) == expected


def test_holding_back_gives_the_chart_of_that_time():
    whole = pd.read_csv(RETURNS / "month_names.csv")
    earlier, sales, returns = without_last_periods(kb.read(whole, nevada=True), 2)
    assert by_age(earlier) == by_age(kb.read(whole.iloc[:4, :-2], nevada=True))
    assert set(earlier.columns[AGE_NOW]) == {1, 2, 3, 4}
    assert sales.tolist() == [800, 900]
    assert returns.tolist() == whole[["Feb", "Mar"]].sum().tolist()
    with pytest.raises(kb.InputError, match="spans 4 periods"):
        without_last_periods(earlier, 4)
