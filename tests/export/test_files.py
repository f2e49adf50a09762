"""The files of `--output`. A workbook is written by openpyxl, and opened here by calamine."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

import kumabayes as kb
from kumabayes._display.grid import Grid
from kumabayes._export.files import write_output
from kumabayes._export.formats import write_table

NAMES = ["=1+1", "'=1+1", "-40C", "@SUM(A1)", "+x", "007", "#N/A", "a,b", "工", "'quoted'"]


def test_a_workbook_holds_numbers_as_numbers_and_names_as_text(tmp_path):
    values = np.linspace(-1, 1, len(NAMES)) / 3
    frame = pd.DataFrame({"=lot": NAMES, "B10": values, "units": np.arange(len(NAMES))})
    grid = Grid("", ["lot", "a", "b", "c", "d"], [["12\x1b", "1,200", "-", "inf", "2†"]], 1, ["=x"])
    write_output(path := tmp_path / "o.XLSX", {"Estimates": frame, "estimates": grid, "a/b": grid})
    book = CalamineWorkbook.from_path(str(path))
    assert book.sheet_names == ["Estimates", "estimates 2", "a b", "Notes"]
    header, *rows = book.get_sheet_by_index(0).to_python()
    assert header == ["=lot", "B10", "units"]
    assert [row[0] for row in rows] == NAMES
    assert [row[1] for row in rows] == pytest.approx(values, rel=1e-15)
    assert book.get_sheet_by_index(1).to_python()[1] == [r"12\x1b", 1200, "", "inf", "2†"]
    assert book.get_sheet_by_name("Notes").to_python()[1] == ["estimates", "=x"]
    with zipfile.ZipFile(path) as parts:
        assert not any(b"<f>" in parts.read(name) for name in parts.namelist())


@pytest.mark.parametrize("name", ["o.docx", "o.PDF", "o.xls", "o.csv.gz"])
def test_a_binary_suffix_that_is_not_written_is_refused(tmp_path, name):
    with pytest.raises(kb.InputError, match=r"not written.*\.xlsx"):
        write_output(tmp_path / name, {"t": {"a": [1]}})
    assert not (tmp_path / name).exists()


@pytest.mark.parametrize(
    ("name", "part"),
    [("o.csv", "A,0.3333333333333333"), ("o.md", "| 0.33333 |"), ("o.out", "A    0.33333")],
)
def test_any_other_suffix_is_text(tmp_path, name, part):
    write_output(tmp_path / name, {"t": {"lot": ["A"], "x": [1 / 3]}})
    assert part in (tmp_path / name).read_text()


def test_names_are_safe_in_a_csv_and_are_read_back_whole():
    text = write_table({"time": np.arange(1.5, len(NAMES) + 1) ** 2, "=lot": NAMES}, "csv")
    assert not pd.read_csv(io.StringIO(text)).iloc[:, 1].str.match("[-=+@]").any()
    assert kb.read(io.StringIO(text), columns=["=lot"]).columns["=lot"].tolist() == NAMES
