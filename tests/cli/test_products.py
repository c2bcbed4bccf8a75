"""What the command line does differently for each kind of product."""

import csv
import re

import pytest
from helpers import CONVERTIBLE_YAML, ROOT, STORAGE_YAML, SWAPTION_YAML, SWING_YAML, TINY, call, figures_of, read_result

pytestmark = pytest.mark.usefixtures("small_side_samples")
LAST = "lightning_logs/version_0/checkpoints/last.ckpt"


def report_of(folder):
    """Return the titles of the report's figures, and its headings."""
    report = (folder / "lightning_logs" / "version_0" / "report.html").read_text("utf-8")
    return re.findall(r'<img alt="(.*?)"', report), re.findall(r"<h2>(.*?)</h2>", report)


def predicted(folder, text):
    (folder / "states.csv").write_text(text)
    assert call("predict", "--ckpt_path", LAST, "--input=states.csv", "--output=answers.csv") == 0
    return list(csv.DictReader((folder / "answers.csv").read_text().splitlines()))


@pytest.mark.parametrize("model", ["MethodI", "MethodII"])
@pytest.mark.parametrize(
    "config", [SWAPTION_YAML, SWING_YAML, STORAGE_YAML, CONVERTIBLE_YAML], ids=["swaption", "swing", "storage", "game"]
)
@pytest.mark.usefixtures("small_side_samples")
def test_a_run_that_was_cut_short_resumes_to_the_unbroken_result(config, model, folder):
    (folder / "contract.yaml").write_text(config)
    flags = ["fit", "--config=contract.yaml", f"--model={model}", *TINY, "--model.valuation.greeks=false"]
    for more in (["--trainer.max_epochs=1"], ["--ckpt_path", LAST], []):
        assert call(*flags, *more) == 0
    cut, resumed, unbroken = (figures_of(read_result(folder, version)) for version in range(3))
    assert cut["price"] != resumed["price"]
    assert resumed == unbroken


def test_a_swaptions_report_and_answers_are_about_rates(folder):
    (folder / "swaption.yaml").write_text(SWAPTION_YAML)
    assert call("fit", "--config=swaption.yaml", *TINY, "--model.valuation.report=true") == 0
    figures, headings = report_of(folder)
    assert figures[:-1] == ["Chances by date", "Exercise boundary", "Co-terminal Europeans", "Curve risk"]
    assert headings == ["Result", "Curve risk", "Contract", "Figures", "Chances by date", "Co-terminal Europeans"]
    (row,) = predicted(folder, "time,forward_1,forward_2,forward_3,forward_4\n3,3%,4%,4%,5%\n")
    assert float(row["swap_rate"]) == pytest.approx(0.05, abs=1e-6)
    assert float(row["value"]) == pytest.approx(10_000 * (0.05 - 0.035) / 1.05, abs=0.01)
    assert not {"cash", "shares"} & row.keys()


def test_a_swing_contracts_report_and_answers_are_about_rights(folder, capsys):
    (folder / "swing.yaml").write_text(SWING_YAML)
    assert call("fit", "--config=swing.yaml", *TINY, "--model.valuation.report=true") == 0
    assert re.search(r"intrinsic value .*expected take .*with 2 rights .*forward delta ", capsys.readouterr().out, re.S)
    figures, headings = report_of(folder)
    assert figures[:-1] == ["Exercise threshold", "Expected take by date", "Value by rights", "Curve risk"]
    assert set(headings) > set(figures[-4:-1])
    rows = predicted(folder, "time,Spot,Rights left,Wait\n1/6,50,3,0\n1/6,50,2,1/4\n1,25,2,0\n1,25,1,0\n1,25,3,0\n")
    assert [row["exercise"] for row in rows] == ["true", "false", "true", "false", ""]
    assert [row["value"] for row in rows[2:]] == ["-5", "0", ""]
    assert not {"cash", "shares"} & rows[0].keys()
    assert "cannot arise under the contract's terms" in capsys.readouterr().err

    for text, message in (("time,spot\n1,25\n", "rights_left"), ("time,spot,rights_left,wait\n1,25,4,0\n", "0 to 3")):
        (folder / "states.csv").write_text(text)
        assert call("predict", "--ckpt_path", LAST, "--input=states.csv") == 2
        assert message in capsys.readouterr().err


def test_a_booked_trades_report_lists_its_periods_and_its_fit_and_it_ages(folder):
    config = f"--config={ROOT / 'configs' / 'rates' / 'swaption.yaml'}"
    assert call("fit", config, *TINY[:-1]) == 0
    report = (folder / "lightning_logs" / "version_0" / "report.html").read_text("utf-8")
    assert "<th>2030-03-15</th><td>2031-03-17</td><td>2031-03-17</td><td>1.005556</td>" in report
    assert "<th>calendar</th><td>TARGET</td>" in report and "<th>2Y x 5Y</th>" in report
    assert "Fit to the quotes" in report_of(folder)[1]
    assert call("fit", config, *TINY, "--exercise.valuation_date=2029-03-20", "--start_from", LAST) == 0
    assert read_result(folder, 1)["contract"]["exercise"]["dates"][0] == "2030-03-08"


def test_a_stores_report_and_answers_are_about_volumes(folder, capsys):
    (folder / "storage.yaml").write_text(STORAGE_YAML)
    assert call("fit", "--config=storage.yaml", *TINY[:-1]) == 0
    lines = r"unit +500; nothing was rounded.*today +inject 500.*intrinsic value .*mean inventory .*delta by month"
    assert re.search(lines, capsys.readouterr().out, re.S)
    figures, headings = report_of(folder)
    assert figures[:-1] == ["Early policy", "Late policy", "Expected inventory", "Curve risk"]
    assert {"Expected inventory", "Forward delta by month"} <= set(headings)
    rows = predicted(folder, "time,spot,inventory\n0.75,70,1000\n0.25,15,1000\n1,30,1500\n0.6,30,500\n")
    assert [row["action"] for row in rows] == ["withdraw 1,000", "inject 500", "withdraw 1,000", ""]
    assert [row["volume"] for row in rows] == ["-1000", "500", "-1000", ""]
    assert rows[2]["value"] == "30000"
    (folder / "states.csv").write_text("time,spot,inventory\n1,25,750\n")
    assert call("predict", "--ckpt_path", LAST, "--input=states.csv") == 2
    assert "from 0 to 1,500, in steps of 500" in capsys.readouterr().err


def test_a_convertibles_report_and_answers_tell_a_call_from_a_conversion(folder, capsys):
    (folder / "convertible.yaml").write_text(CONVERTIBLE_YAML)
    assert call("fit", "--config=convertible.yaml", *TINY[:-1]) == 0
    lines = r"bond floor .*parity +100\.0.*conversion \d.*call \d.*put \d.*default \d.*delta +0\.\d"
    assert re.search(lines, capsys.readouterr().out, re.S)
    assert "Exercise boundary" in report_of(folder)[0]
    rows = predicted(folder, "time,spot\n1,150\n1,102\n1,60\n0.5,55\n")
    assert [row["action"] for row in rows] == ["exercise", "call", "hold", "exercise"]
    assert [row["value"] for row in (*rows[:2], rows[3])] == ["153", "108", "103.5"]  # with the coupon, or the accrued


@pytest.mark.parametrize(
    ("config", "rows", "column"),
    [
        (STORAGE_YAML, "payoff.inventory\n500\n1000\n", "nomination_volume"),
        (CONVERTIBLE_YAML, "process.spot\n100\n101\n", "parity"),
    ],
    ids=["storage", "convertible"],
)
def test_a_book_of_them_starts_one_row_from_another(config, rows, column, folder):
    (folder / "contract.yaml").write_text(config)
    (folder / "rows.csv").write_text(rows)
    flags = ["--config=contract.yaml", "--input=rows.csv", "--output=prices.csv", "--model.valuation.greeks=false"]
    assert call("book", *flags, *TINY) == 0
    first, second = csv.DictReader((folder / "prices.csv").read_text().splitlines())
    assert float(first["price"]) < float(second["price"]) and float(first[column])
    assert sum('"warm": true' in path.read_text() for path in folder.glob("prices_models/*.json")) == 1
