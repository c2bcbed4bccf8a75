"""What a new user meets: help, examples, advice, progress, names and the report."""

import csv
import datetime
import io
import json
import re
import subprocess
import sys
import time

import pandas as pd
import pytest
import torch
from helpers import PUT_YAML, ROOT, TINY, call, read_result

import lightning_amer as la
from lightning_amer.cli import cost
from lightning_amer.market import correlation
from lightning_amer.problem.problem import Problem
from lightning_amer.runtime import activity, display

pytestmark = pytest.mark.usefixtures("small_side_samples")
NAMED = """\
process:
  class_path: BlackScholes
  names: [T, 0700, ON]
  spot: [20, 300, 70]
  rate: 3%
  volatility: 25%
payoff: {class_path: BasketPut, strike: 130}
exercise: {valuation_date: 2027-01-04, maturity: 2028-01-04, dates: 3}
"""


def test_help_is_one_screen_and_loads_no_torch():
    script = (
        "import sys; from lightning_amer.cli.main import main; main(['fit', '--help']); print('torch' in sys.modules)"
    )
    *lines, has_torch = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True
    ).stdout.splitlines()
    assert (has_torch, len(lines) <= 24, max(map(len, lines)) <= 80) == ("False", True, True)
    assert all(word in "\n".join(lines) for word in ("tolerance", "Heston", "WorstOfNote", "--help_all"))


def test_the_full_help_is_behind_a_flag(capsys):
    with pytest.raises(SystemExit):
        call("fit", "--help_all")
    assert "--trainer.max_epochs" in capsys.readouterr().out


def test_every_example_is_listed_and_a_wrong_name_gets_advice(capsys):
    assert call("example") == 0
    listed = re.findall(r"^  (\w+) +\S", capsys.readouterr().out, re.MULTILINE)
    assert listed == sorted(path.stem for path in (ROOT / "configs").glob("*.yaml"))
    assert call("example", "swings") == 2
    assert "did you mean swing?" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["fit", "--config=put.yaml", "--strike=44"], "did you mean payoff.strike?"),
        (["fit", "--config=put.yaml", "--tolerance=0.1"], "did you mean model.tolerance?"),
        (["fit", "--config=put.yaml", "--tolerence=0.1"], "did you mean model.tolerance?"),
        (["fit", "--config=put.yaml", "--model.epochs=3"], "did you mean model.training.epochs?"),
        (["fit", "--config=put.yaml", "--payoff.maturity=3"], "did you mean exercise.maturity?"),
        (["fit", "--config=put.yaml", "--colour=red"], "expected one of process,"),
        (["price", "--config=put.yaml"], "did you mean fit?"),
    ],
)
def test_advice_leads_to_the_right_place(arguments, advice, folder, capsys):
    (folder / "put.yaml").write_text(PUT_YAML)
    assert call(*arguments) == 2
    assert advice in capsys.readouterr().err


def test_an_argument_both_beside_and_under_init_args_is_refused(folder, capsys):
    (folder / "put.yaml").write_text(PUT_YAML.replace("class_path: Put", "class_path: Put\n  strike: 41"))
    assert call("fit", "--config=put.yaml") == 2
    assert "payoff.strike: it is given both" in capsys.readouterr().err


def test_names_reach_the_greeks_the_report_and_a_saved_model_and_json_stands_alone(folder, capsys):
    (folder / "named.yaml").write_text(NAMED)
    assert call("fit", "--json", "--config", "named.yaml", *TINY[:-1]) == 0
    printed, run = json.loads(capsys.readouterr().out), folder / "lightning_logs" / "version_0"
    assert printed == read_result(folder)
    assert printed["asset_names"] == ["T", "0700", "ON"]
    assert re.search(r"delta +T -0.*, 0700 -0.*, ON -0", repr(la.Result.load(run / "result.json")))
    report = (run / "report.html").read_text("utf-8")
    assert "a put on a basket, struck at 130. It is on T, 0700 and ON." in report
    assert "<th>0700</th>" in report[report.index("<h2>Greeks by asset") : report.index("<h2>Contract")]
    assert f"Valued as of 2027-01-04. Computed on {datetime.datetime.now(datetime.UTC):%Y}" in report

    model = la.load(run / "checkpoints" / "last.ckpt")
    assert model.columns == ["spot_T", "spot_0700", "spot_ON"]
    expected = model.predict([[21, 290, 71]], 0.5)
    assert model.predict(pd.DataFrame({"on": [71], "0700": [290], "spot_T": [21]}), 0.5).value == expected.value
    (folder / "in.csv").write_text("ON,t,Spot T,0700\n71,0.5,21,290\n")  # a bare T is the time
    assert call("predict", "--ckpt_path", run / "checkpoints" / "last.ckpt", "--input", "in.csv") == 0
    (row,) = csv.DictReader(io.StringIO(capsys.readouterr().out))
    assert [float(row[f"shares_{name}"]) for name in model.asset_names] == pytest.approx(expected.shares[0], rel=1e-5)


@pytest.mark.parametrize("names", [["A"], ["A", "a"], ["A", " "], ["A", "B\nC"], "AB"])
def test_names_must_tell_the_assets_apart(names):
    with pytest.raises(la.InputError, match="process.names"):
        la.BlackScholes([1, 2], 0.03, 0.2, names=names)


@pytest.mark.parametrize("is_terminal", [False, True])
def test_progress_is_a_bar_on_a_terminal_and_a_few_plain_lines_in_a_log(is_terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    for name in ("FIRST_LINE", "REDRAW"):
        monkeypatch.setattr(display, name, 0.01)
    activity.begin(activity.Activity("training", 4, 1, started=time.monotonic() - 100))
    shown = display.Display()
    while "training" not in stream.getvalue():
        time.sleep(0.01)
    shown.close()
    assert ("\r" in stream.getvalue(), "\n" in stream.getvalue()) == (is_terminal, not is_terminal)
    assert re.search(r"training: 25%.*, about 5 min left", stream.getvalue())


def test_a_large_run_says_what_it_will_cost():
    def notice(dates, assets=1, rights=1):
        process = la.BlackScholes(100, 0.05, 0.2, assets=assets)
        return cost.notice(Problem(process, la.MaxCall(100), la.Exercise(1, dates, rights=rights)))

    assert notice(50, assets=20) is None
    assert re.search(r"20,000 steps, expect roughly \d+ min to [\d.]+ h", notice(20_000))
    assert "9 steps of 5,000 assets" in notice(9, assets=5_000)
    assert notice(1_000) is None and notice(365, rights=100) is None
    assert "1,000 steps and 999 modes" in notice(1_000, rights=999)


def test_a_correlation_is_factored_once_and_says_so_if_that_is_long(monkeypatch):
    sizes, factor = [], torch.linalg.eigh
    monkeypatch.setattr(torch.linalg, "eigh", lambda matrix: sizes.append(len(matrix)) or factor(matrix))
    monkeypatch.setattr(correlation, "FACTORING", 30 / 7**3)
    process = la.BlackScholes(100, 0.05, 0.2, correlation=0.3217, assets=7)
    assert activity.current().name == "factoring the correlation, which takes roughly 30 s"
    problem = Problem(process, la.MaxCall(100), la.Exercise(1, 2))
    market = problem.bumped(problem.risks.factors["rho"].moved, 0.01).closed_forms
    assert sizes == [7]
    root, inverse = market.correlation.root.value, market.correlation.inverse_root.value
    assert torch.allclose(inverse @ root, torch.eye(7, dtype=root.dtype))
