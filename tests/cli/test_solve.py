"""Solving for a key from the command line, and for each row of a book."""

import json
import math
from pathlib import Path

import pandas
import pytest
from helpers import TINY, call
from oracles import lattice

import lightning_amer as la


def test_the_command_prints_the_answer_or_why_there_is_none(capsys):
    value = lattice.Lattice(lattice.put(38), 36, 0.06, 0.2, lattice.even_dates(1, 4)).value
    Path("question.yaml").write_text("solve: {key: payoff.strike}")
    question = ["solve", "--config=put.yaml", "--config=question.yaml", "--exercise.dates=4", *TINY]
    assert call(*question, f"--price={value}", "--json") == 0
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(38, abs=0.1)
    assert call(*question, "--price=30", "--between", "39", "41") == 2
    assert "30 was reached at no value of payoff.strike" in capsys.readouterr().err


def test_a_book_solves_each_row_that_has_a_price():
    rows = pandas.DataFrame({"payoff.end": [2, 3, 4, 5], "solve.price": [100, 95, None, 1]})
    config = {
        "process": {"class_path": "HullWhite", "rate": 0.03, "mean_reversion": 0.03, "volatility": 0.01},
        "payoff": {"class_path": "CallableBond", "coupon": 0.05, "start": 0, "frequency": 1},
        "exercise": {"by": "holder"},
        "solve": {"key": "payoff.coupon"},
    }
    found, annuity = la.book(rows, config).prices, sum(math.exp(-0.03 * year) for year in (1, 2, 3))
    assert found["solved"][:2].tolist() == pytest.approx([math.expm1(0.03), math.expm1(0.03) - 0.05 / annuity])
    assert found["solved"][2:].isna().all() and found["price"].notna().all()
    assert found["error"][2] == "" and found["error"][3].startswith("solve: price: the price of 1 was reached at no")
