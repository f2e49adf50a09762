"""A user's text cannot act on a terminal."""

import pytest

import kumabayes as kb
from kumabayes._cli.main import main

NAME = "a\x1b[2J\x9b\u202eb"


def test_a_sample_spells_out_its_control_characters():
    shown = repr(kb.Sample([1, 2], columns={NAME: [NAME, "工\nb"]}))
    assert r"a\x1b[2J\x9b\u202eb" in shown
    assert "工\\nb" in shown
    assert all(line.isprintable() for line in shown.split("\n"))


@pytest.mark.parametrize(
    "words",
    [
        ["analyze", "--family", "exponential", "--method", "mle"],
        ["analyze", "--family", "exponential", "--method", "mle", "--format", "csv"],
        ["analyze", "--family", "exponential", "--quantity", "mean[c]"],
    ],
)
def test_a_command_prints_none(words, tmp_path, capsys):
    path = tmp_path / "lots.csv"
    path.write_text(f"hours,lot\n5,{NAME}\n7,{NAME}\n9,b\n12,b\n", encoding="utf-8")
    main([words[0], str(path), "--by-column", "lot", *words[1:]])
    printed = "".join(capsys.readouterr())
    assert "[2J" in printed
    assert all(line.isprintable() for line in printed.split("\n"))
