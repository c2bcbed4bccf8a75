import contextlib
import csv
import io
import shutil

import numpy as np
import pytest
import torch
from helpers import FIXTURES, call

import lightning_amer as la
from lightning_amer.inputs.table_files import TableFile
from lightning_amer.risk.pricer import Pricer

CLEAN = "desk,time,spot\ncafé,0.25,31.5\nb,0.3,38.25\n"


@pytest.fixture
def predict(folder, capsys):
    shutil.copy(FIXTURES / "format_1" / "put.ckpt", "model.ckpt")

    def answer(content, *flags):
        (folder / "in.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        status = call("predict", "--ckpt_path", "model.ckpt", "--input", "in.csv", *flags)
        out, err = capsys.readouterr()
        return list(csv.DictReader(io.StringIO(out))) if status == 0 else (status, err)

    return answer


def test_predict_gives_what_load_does(predict, folder):
    rows, answer = predict(CLEAN), la.load("model.ckpt").predict([31.5, 38.25], [0.25, 0.3])
    assert [(row["desk"], row["exercise"], row["in_range"]) for row in rows] == [
        ("café", "true", "true"),
        ("b", "false", "true"),
    ]
    assert float(rows[0]["value"]) == pytest.approx(8.5)
    assert [float(row["shares"]) for row in rows] == pytest.approx(answer.shares[:, 0], rel=1e-5)
    assert predict(CLEAN, "--output", "out.csv") == []
    assert list(csv.DictReader(io.StringIO((folder / "out.csv").read_text("utf-8")))) == rows


def test_output_may_be_a_stream_of_text(predict):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        predict(CLEAN)
    assert list(csv.DictReader(io.StringIO(out.getvalue()))) == predict(CLEAN)


def test_a_unit_that_is_not_read_is_refused(predict):
    status, error = predict("time,spot,Unit\n0.25,36,days\n")
    assert (status, "column Unit has the unit days" in error) == (2, True)


def test_a_long_file_goes_through_in_blocks_and_a_late_fault_leaves_no_output(predict, folder, monkeypatch):
    text = "id;time;spot\n" + "".join(f"{row};1/4;{30 + row % 9}\n" for row in range(100)) + "100;0,25;31,5\n"
    whole, sizes, answer = predict(text), [], Pricer.predict
    monkeypatch.setattr(TableFile.blocks, "__defaults__", (30,))
    monkeypatch.setattr(Pricer, "predict", lambda *given: sizes.append(len(given[1])) or answer(*given))
    in_blocks = predict(text)
    assert (max(sizes), sum(sizes), in_blocks[-1]["spot"]) == (11, 101, "31.5")  # the last row settles the mark
    for name in ("id", "value", "shares"):
        assert [float(row[name]) for row in in_blocks] == pytest.approx([float(row[name]) for row in whole], rel=1e-4)

    (folder / "out.csv").write_text("yesterday")
    status, error = predict(text + "101;1/4;-3\n", "--output", "out.csv")
    assert (status, "line 103" in error, (folder / "out.csv").read_text()) == (2, True, "yesterday")


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("time,spot", " Time , SPOT "),
        CLEAN.replace("\n", "\n\n,,\n"),
        CLEAN.replace("\n", ",,\n"),
        "Positions, end of day\n\n" + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace("31.5", '"31,5"').replace("38.25", '"38,25"').replace("0.25", "1/4").replace("0.3", "30%"),
        CLEAN.replace("0.25", "1/4").replace("31.5", "3.15e1"),
    ],
)
def test_a_csv_reads_the_same_however_it_was_saved(saved, predict):
    assert predict(saved) == predict(CLEAN)


@pytest.mark.parametrize(
    ("content", "fragment"),
    [
        ("time;spot\n0;36,125\n", "line 2, spot: 36,125 may have decimals or thousands"),
        ("time;spot\n0,5;36.5\n", "mixes decimal marks"),
        ("time,spot\n0,5,36,5\n", "line 2: 4 cells under 2"),
        ("time,spot\n0,\n", "line 2, spot: expected a number"),
        ("time,spot\n0,nan\n", "line 2, spot: expected a number"),
        ("time,spot\n0,-3\n", "line 2, spot"),
        ("time,spot\n2,36\n", "line 2, time: 2.0 is past maturity"),
        ("time,spot\n01/02/2027,36\n", "YYYY-MM-DD"),
        ("time,price\n0,36\n", "column(s) spot"),
        ("time,spot,Spot\n0,36,37\n", "twice"),
        ("spot\n36\n", "--time"),
        ("time,spot\n", "no rows"),
        ('time,spot\n0,"36\n', "quotes"),
        (b"PK\x03\x04\x00\x00\x81", "not text"),
    ],
)
def test_what_is_doubtful_is_named(content, fragment, predict):
    status, message = predict(content)
    assert status == 2
    assert fragment in message


def test_a_flag_or_another_cell_settles_the_decimal_mark(predict):
    assert predict("time;spot\n0;36,125\n", "--decimal", "comma")[0]["spot"] == "36.125"
    assert predict("time;spot\n0,5;1.036\n")[0]["spot"] == "1036"
    assert predict("spot\n36,5\n", "--time", "1/12")[0]["spot"] == "36.5"


def test_copied_text_cannot_become_a_formula(predict):
    (row,) = predict("=head,b,c,d,value,time,spot\n=1+1,@SUM(A1), -2+3,-2.5,x;=1,0,36\n")
    assert [row[key] for key in ("'=head", "b", "c", "d", "input_value")] == [
        "'=1+1",
        "'@SUM(A1)",
        "'-2+3",
        "-2.5",
        "x;=1",
    ]


def test_the_input_is_never_overwritten(predict, folder):
    assert predict(CLEAN, "--output", "./in.csv")[0] == 2
    assert (folder / "in.csv").read_text("utf-8") == CLEAN


def test_a_state_far_outside_training_is_flagged_and_not_answered(predict):
    near, far = predict("time,spot\n0.5,36\n0.5,3600\n")
    assert (near["in_range"], far["in_range"], far["value"], far["shares"], far["exercise"]) == (
        "true",
        "false",
        "",
        "",
        "",
    )


def test_load_answers_in_kind(predict):
    model = la.load("model.ckpt")
    arrays, tensors = model.predict(np.array([[36.0], [3600]]), 0.5), model.predict(torch.tensor([[36.0], [3600]]), 0.5)
    for array, tensor in zip(arrays, tensors, strict=True):
        assert isinstance(array, np.ndarray)
        np.testing.assert_array_equal(array, tensor.numpy())
    assert arrays.in_range.tolist() == [True, False]
    assert np.isnan(arrays.value[1])
    with pytest.raises(la.InputError, match=r"^states: expected the shape \(states, 1\)"):
        model.predict(np.ones((3, 2)))


def test_a_guessed_code_page_is_said(predict, folder, capsys):
    (folder / "old.csv").write_bytes(CLEAN.encode("cp1252"))
    assert call("predict", "--ckpt_path", "model.ckpt", "--input", "old.csv") == 0
    assert "Windows-1252" in capsys.readouterr().err


def test_a_column_that_is_only_copied_is_named_unless_it_is_ignored(predict, folder, capsys):
    (folder / "in.csv").write_text("trade,volatility,time,spot\na,0.3,0.25,36\n")
    command = ["predict", "--ckpt_path", "model.ckpt", "--input", "in.csv"]
    assert call(*command) == 0
    named = capsys.readouterr()
    assert "the column volatility is not used. If that is right, write --ignore '[volatility]'." in named.err
    assert call(*command, "--ignore", "[volatility]") == 0
    assert capsys.readouterr() == (named.out, "")
