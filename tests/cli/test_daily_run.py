"""A book as a whole: its markets, sums, cash, explanation, scenarios and exposure, by command and in Python."""

import csv
import math
import os
import shutil
import signal
import time
from pathlib import Path

import pandas as pd
import pytest
from helpers import FIXTURES, ROOT, TINY, call, forked, on_two_ranks, shell_lines
from oracles import lattice as exact

import lightning_amer as la

CHEAP = [*TINY, "--model.valuation.greeks=false"]
DESK = """\
markets:
  EUR 6.M: {class_path: HullWhite, rate: 3%, mean_reversion: 0.1, volatility: 1%}
  share: {class_path: BlackScholes, names: [ACME], spot: 100, rate: 3%, volatility: 20%}
payoff: {class_path: Swap, strike: 4%, start: 2026-01-05, end: 2029-01-05, frequency: 1, side: receiver, notional: 100}
exercise: {valuation_date: 2027-01-04}
"""
HEADER = "trade,market,netting_set,quantity,payoff.current_fixing,payoff,exercise.dates\n"
SWAPS = HEADER + "=a,EUR 6.M,Bank S.A.,3,3.6%,,\nb,EUR 6.M,<b>,-1,3.6%,,\n"
BOOK = ["book", "--config=desk.yaml", "--input=trades.csv"]
EXPOSURE = ["exposure", "--config=desk.yaml", "--input=trades.csv", "--output=exposure.csv", *TINY[:-1]]
TUESDAY = ["--output=tuesday.csv", "--exercise.valuation_date=2027-01-05", "--start_from=monday.csv"]


@pytest.fixture(autouse=True)
def desk(folder):
    Path("desk.yaml").write_text(DESK)
    Path("trades.csv").write_text(SWAPS)


def table(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def swap_value(days_ago=0, rate=0.03):
    """Return the swap's value on 2027-01-05, or a day before, when its first coupons are still to be paid."""
    bonds = [math.exp(-rate * (days + days_ago) / 365) for days in (0, 365, 731)]
    return 4 * bonds[1] + 4 * 366 / 365 * bonds[2] + 100 * (bonds[2] - bonds[0]) + days_ago * (4 - 3.65) * bonds[0]


def assert_holds(row, truth, key="value", widest=1e-5):
    assert float(row["low"]) <= truth <= float(row["high"]) < float(row["low"]) + widest, (row, truth)
    assert float(row["low"]) <= float(row[key]) <= float(row["high"])


def test_a_book_has_totals_and_risk_by_factor_and_text_stays_text():
    assert call(*BOOK, "--output=monday.csv") == 0
    whole, bank, other = table("monday_report/totals.csv")
    for row, quantity in ((whole, 2), (bank, 3), (other, -1)):
        assert_holds(row, quantity * swap_value(1))
    assert float(table("monday.csv")[1]["position_value"]) == pytest.approx(-swap_value(1))
    rho = next(row for row in table("monday_report/risk.csv") if row["greek"] == "rho")
    assert float(rho["value"]) == pytest.approx(swap_value(1, 0.0301) - swap_value(1, 0.0299), rel=1e-3)
    assert (rho["market"], rho["unit"]) == ("EUR 6.M", "per basis point")
    page = Path("monday_report/report.html").read_text("utf-8")
    assert "&lt;b&gt;" in page and "<b>" not in page


def test_the_next_day_has_its_cash_its_explanation_and_its_scenarios():
    assert call(*BOOK, "--output=monday.csv", *CHEAP) == 0
    Path("trades.csv").write_text(HEADER + "=a,EUR 6.M,,4,,,\nc,EUR 6.M,,5,,,\n")
    Path("moves.csv").write_text("Scenario;shift.rate;process.rate\n+1%;100bp;\nlow;;2,5%\n")
    assert call(*BOOK, *TUESDAY, "--process.rate=3.2%", "--explain", "--scenarios=moves.csv", *CHEAP) == 0
    whole, paid = table("tuesday_report/cash.csv")
    assert paid["trade"] == "'=a" and float(whole["cash"]) == pytest.approx(3 * 0.35)
    parts = {row["part"]: row for row in table("tuesday_report/explained.csv") if not row["trade"]}
    before, rolled, now = swap_value(1), swap_value(), swap_value(rate=0.032)
    truths = {"last run": 2 * before, "time": 3 * (rolled + 0.35 - before), "rate": 3 * (now - rolled)}
    truths |= {"cash paid": -1.05, "left over": 0, "bought or sold": 6 * now + before, "today": 9 * now}
    assert list(parts) == list(truths)
    for name, truth in truths.items():
        assert float(parts[name]["value"]) == pytest.approx(truth, abs=1e-7)
    up, low, *by_trade = table("tuesday_report/scenarios.csv")
    assert_holds(up, 9 * (swap_value(rate=0.042) - now), "change")
    assert_holds(low, 9 * (swap_value(rate=0.025) - now), "change")
    assert up["scenario"] == "'+1%" and len(by_trade) == 4
    assert call(*BOOK, *TUESDAY, *CHEAP) == 0
    assert not os.path.exists("tuesday_report/scenarios.csv")  # which would pass for this run's


def test_a_book_that_an_earlier_release_stored_is_explained():
    shutil.copytree(FIXTURES / "book", ".", dirs_exist_ok=True)
    Path("trades.csv").write_text(SWAPS.replace("3.6%", ""))
    assert call(*BOOK, *TUESDAY, "--explain", *CHEAP) == 0
    assert float(table("tuesday_report/cash.csv")[0]["cash"]) == pytest.approx(2 * 0.35)
    assert_holds(table("tuesday_report/explained.csv")[0], 2 * swap_value(1))


@pytest.mark.parametrize(
    ("spot", "today", "cash"), [(95, "01-05", 2), (80, "01-05", 0), (120, "01-05", 2), (95, "01-06", None)]
)
def test_a_notes_coupon_is_cash_on_its_day_if_the_spot_earns_it(spot, today, cash):
    """At 120 the note is repaid today, which is still in its price."""
    note = "{class_path: WorstOfNote, coupon: 2, coupon_dates: [2027-01-05, 2027-07-05], initial: 100, "
    note += "coupon_barrier: 0.9, autocall: 1.1}"
    Path("trades.csv").write_text(f'market,payoff\nshare,"{note}"\n')
    assert call(*BOOK, "--output=monday.csv", *CHEAP) == 0
    assert call(*BOOK, *TUESDAY, f"--exercise.valuation_date=2027-{today}", f"--markets.share.spot={spot}", *CHEAP) == 0
    whole, *others = table("tuesday_report/cash.csv")
    if cash is None:
        assert "prices between the two runs" in others[0]["withheld"] and not whole["cash"]
    else:
        assert float(whole["cash"]) == pytest.approx(cash, abs=1e-5)


def test_an_export_runs_as_it_is_and_the_reports_show_what_was_read(capsys):
    Path("desk").mkdir()
    Path("desk/curve.csv").write_text("Tenor,Zero rate (bp),<i>Source\n1Y,300,a\n")
    Path("desk/survival.csv").write_text("Date,Survival\n2028-01-04,0.98019867\n2032-01-03,0.90483742\n")
    Path("desk/desk.yaml").write_text(
        DESK.replace("rate: 3%", "rate: curve.csv")
        + "trades: {columns: {Curve: market, No. held: quantity, Fixing: payoff.current_fixing}, ignore: [price]}\n"
        + "exposure: {dates: [2027-09-01], hazard: survival.csv}\n"
    )
    Path("trades.csv").write_text("Curve,Buy/Sell,No. held,Fixing,price\nEUR 6.M,Buy,3,3.6%,x\nEUR 6.M,Sell,1,3.6%,y\n")
    assert call("book", "--config=desk/desk.yaml", "--input=trades.csv", "--output=out.csv", *TINY[:-1]) == 0
    assert_holds(table("out_report/totals.csv")[0], 2 * swap_value(1))
    assert [(row["input_price"], row["warnings"]) for row in table("out.csv")] == [("x", ""), ("y", "")]
    (warning,) = (line for line in capsys.readouterr().err.splitlines() if line.startswith("warning"))
    assert "curve.csv: the column <i>Source is not used" in warning
    page = Path("out_report/report.html").read_text("utf-8")
    for cells in (
        "Zero rate (bp)</th><td>zero rates</td><td>bp",
        "&lt;i&gt;Source</th><td>left out",
        "Fixing</th><td>payoff.current_fixing</td><td>a yearly rate",
    ):
        assert cells in page
    exposure = [EXPOSURE[0], "--config=desk/desk.yaml", *EXPOSURE[2:]]
    assert call(*exposure) == 0
    assert "Survival</th><td>chances of survival" in Path("exposure_report/report.html").read_text("utf-8")
    assert call(*exposure, "--exposure.hazard=2%", "--output=flat.csv") == 0
    assert float(table("exposure.csv")[0]["cva"]) == pytest.approx(float(table("flat.csv")[0]["cva"]), rel=0.02)


def test_a_sum_with_a_missing_part_is_withheld_and_the_others_stand(capsys):
    Path("trades.csv").write_text(SWAPS + "c,shares,<b>,1,,,\nd,EUR 6.M,x,lots,3.6%,,\n")
    assert call(*BOOK, "--output=out.csv") == 1
    whole, bank, other, unread = table("out_report/totals.csv")
    assert "trade c has no value" in whole["withheld"] and not other["value"] and not unread["value"] and bank["value"]
    assert not any(row["value"] for row in table("out_report/risk.csv"))
    assert "did you mean share?" in capsys.readouterr().err
    assert table("out.csv")[3]["price"] and "in no sum" in table("out.csv")[3]["warnings"]


def test_in_python_a_book_takes_and_gives_dataframes():
    share = la.BlackScholes(36, 0.06, 0.2, names=["ACME"])
    exercise = la.Exercise(1, 1, at_start=True)
    trades = pd.DataFrame(
        {"payoff": [la.Put(80), la.Call(40)], "quantity": [2, -10.0], "price": ["a", "b"]},
        pd.Index(["p", "c"], name="trade"),
    )
    valuation = la.Valuation(2_048, 128, by_asset=False, confidence=0.99994)
    config = {
        "process": share,
        "exercise": exercise,
        "model": {"training": la.Training(3), "valuation": valuation},
        "data": la.PathData(256, 10),
    }
    found = la.book(trades, config, scenarios=pd.DataFrame({"scenario": ["fall"], "shift.spot": ["-25%"]}))

    def value(spot):
        call = exact.european_put(40, spot * math.exp(0.06), 0.04, math.exp(-0.06))
        return 2 * (80 - spot) - 10 * call

    assert found.prices.index.tolist() == ["p", "c"] and found.prices.input_price.tolist() == ["a", "b"]
    assert found.prices.price["p"] == pytest.approx(44, abs=0.05) and found.cash is None
    assert_holds(found.totals.iloc[0], value(36), widest=5)
    assert_holds(found.scenarios.iloc[0], value(27) - value(36), "change", widest=5)
    delta = found.risk.set_index(["greek", "factor"]).loc["delta", "ACME"]
    assert abs(delta.value - (value(36.01) - value(35.99)) / 0.02) < 4 * delta.stderr < 1
    assert found.decisions[["decided_by", "action"]].to_numpy().tolist() == [
        ["us", "exercise"],
        ["the counterparty", "hold"],
    ]
    assert sorted(os.listdir()) == ["desk.yaml", "put.yaml", "trades.csv"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("shift.rate\n1%\n", "column(s) scenario"),
        ("scenario,rate\nup,1%\n", "shift.rate or scale.rate"),
        ("scenario,payoff.strike\nup,1%\n", "moves the market alone"),
        ("scenario,process.rate\nup,+1%\n", "use shift.rate"),
        ("scenario,process.spot\nfall,90%\n", "use shift.spot"),
        ("scenario,scale.rate\nfall,-10%\n", "use shift.rate"),
        ("scenario,shift.rates\nup,1%\n", "no market of the book has rates"),
        ("scenario,market,shift.rate\nup,USD,1%\n", "no market USD"),
        ("scenario,shift.rate\n,1%\n", "give each row the name"),
    ],
)
def test_a_scenario_that_could_be_misread_stops_the_book_at_once(text, words, capsys):
    Path("moves.csv").write_text(text)
    assert call(*BOOK, "--output=out.csv", "--scenarios=moves.csv") == 2
    assert words in capsys.readouterr().err and not os.path.exists("out_models")


def test_a_scenarios_file_is_warned_of_once_and_unread_quantities_are_in_no_total(capsys):
    Path("stress.csv").write_text("time,zero_rate,Source\n1,5%,ECB\n")
    Path("moves.csv").write_text("scenario,process.rate\nup,stress.csv\n")
    assert call(*BOOK, "--output=out.csv", "--scenarios=moves.csv", *CHEAP) == 0
    assert capsys.readouterr().err.count("the column Source is not used") == 1
    Path("trades.csv").write_text(SWAPS.replace("quantity", "Amount"))
    call(*BOOK, "--output=out.csv", *CHEAP)
    assert all(row["withheld"] and not row["value"] for row in table("out_report/totals.csv"))
    printed = capsys.readouterr()
    assert "the column Amount is not read" in printed.err and "is worth" not in printed.out


def test_names_that_are_nearly_the_same_are_warned_of_and_remarks_are_passed_over(capsys):
    Path("trades.csv").write_text(SWAPS.replace("<b>", "BANK SA"))
    Path("moves.csv").write_text(
        "scenario,why,shift.rate\nup,a hike,1%\nUp.,,1%\nup 1.5,,1%\nup 15,,1%\nbase,,\nTotal,,4%\n"
    )
    assert call(*BOOK, "--output=out.csv", "--scenarios=moves.csv", *CHEAP) == 0
    warnings = capsys.readouterr().err
    assert "Bank S.A. and BANK SA are taken as two netting sets" in warnings and "base moves nothing" in warnings
    assert "up and Up. are taken as two scenarios" in warnings and "up 15" not in warnings
    assert "the row Total is priced as a scenario" in warnings


@pytest.mark.parametrize(
    ("row", "flag", "words"),
    [
        (
            'c,share,<b>,1,,"{class_path: Put, strike: 9}",[1]\n',
            "--decimal=point",
            "netting set <b>: trade b and trade c are on two processes, EUR 6.M and share",
        ),
        ("c,,x,1,,,\n", "--decimal=point", "line 4: market: the row has no market"),
        ("c,EUR 6.M,x,,3%,,\n", "--decimal=point", "line 4, quantity: it is empty"),
        ("", "--exposure.hazzard=1%", "did you mean hazard?"),
        ("", "--netting_sets.Bank.hazard=1%", "no trade is in it"),
        ("", "--exposure.recovery=40", "netting set Bank S.A., recovery"),
    ],
)
def test_exposure_checks_all_of_its_input_first(row, flag, words, capsys):
    Path("trades.csv").write_text(SWAPS + row)
    assert call(*EXPOSURE, flag) == 2
    assert words in capsys.readouterr().err and not os.path.exists("exposure_models")


def test_exposure_goes_on_after_a_kill_on_two_ranks_and_ends_as_an_unbroken_run(folder):
    options = "".join(f'{k},share,x,{k - 90.5},,"{{class_path: Put, strike: {k}}}","[0.5, 1]"\n' for k in (90, 91, 92))
    Path("trades.csv").write_text(SWAPS + options)
    Path("desk.yaml").write_text(
        DESK + "exposure: {dates: [2027-01-04, 2027-09-01]}\nnetting_sets: {Bank S.A.: {hazard: 1%}}\n"
    )
    process = forked(call, *EXPOSURE, cwd=folder)
    while len(done := {path: path.stat().st_mtime_ns for path in folder.glob("exposure_models/*.pt")}) < 9:
        assert process.is_alive()
        time.sleep(0.005)
    os.kill(process.pid, signal.SIGKILL)
    process.join()
    assert on_two_ranks(*EXPOSURE, cwd=folder).count("see exposure.csv") == 1
    assert all(path.stat().st_mtime_ns == written for path, written in done.items())
    assert call(*EXPOSURE, "--output=whole.csv") == 0
    rows = table("exposure.csv")
    assert rows == table("whole.csv") and rows[0]["cva"] and not rows[-1]["cva"]
    assert float(rows[0]["epe_low"]) <= 3 * swap_value(1) <= float(rows[0]["epe_high"]) < 3 * swap_value(1) + 0.01
    assert "Netting set &lt;b&gt;" in Path("exposure_report/report.html").read_text("utf-8")


def test_the_daily_run_of_the_docs(folder):
    shutil.copytree(ROOT / "configs" / "book", folder, dirs_exist_ok=True)
    lines = [words for page in ("daily.md", "exposure.md") for words in shell_lines(ROOT / "docs" / "guides" / page)]
    for words in (words for words in lines if words[0] != "cd"):
        assert call(*words[1:], *TINY[:-1], "--model.valuation.greeks=false", "--model.tolerance=1e5") == 0
    results = [la.Result.load(Path(row["checkpoint"]).with_suffix(".json")) for row in table("tuesday.csv")]
    assert [result.contract["exercise"]["valuation_date"] for result in results] == ["2027-01-05"] * 4
    assert all(result.training["warm"] and not result.warnings for result in results[:3])
    page = Path("tuesday_report/report.html").read_text("utf-8")
    assert all(f"<h2>{title}" in page for title in ("Decisions due", "Cash since", "The change since", "Scenarios"))
    assert {row["certified"] for row in table("exposure.csv")} == {"True", "False"}
