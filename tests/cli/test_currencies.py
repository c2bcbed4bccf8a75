"""A book in two currencies: its totals, its scenarios, its next day and its exposure."""

import csv
import math
import shutil
from pathlib import Path

import pytest
from helpers import FIXTURES, ROOT, TINY, call, shell_lines

DESK = """\
process:
  class_path: CrossAsset
  rates:
    EUR: {rate: 2%, mean_reversion: 0.03, volatility: 80bp}
    USD: {rate: 5%, mean_reversion: 0.03, volatility: 100bp}
  fx:
    EURUSD: {spot: SPOT, volatility: 8%}
exercise: {valuation_date: DAY}
"""
TRADES = """\
trade,Ccy,quantity,payoff
bond,usd,2,"{class_path: CallableBond, coupon: 4%, start: 2026-01-05, end: 2028-01-05, frequency: 1}"
euros,EUR,-1,"{class_path: CallableBond, coupon: 0, start: 2026-01-05, end: 2028-01-05, frequency: 1}"
"""
SCENARIOS = "scenario,asset,currency,shift.spot,shift.rate\neuro up,EURUSD,,25%,\ndollar rates,,USD,,1%\n"


def table(path, key):
    return {row[key]: row for row in reversed([*csv.DictReader(Path(path).read_text("utf-8").splitlines())])}


def run_book(name, day, spot, *flags):
    Path("desk.yaml").write_text(DESK.replace("SPOT", str(spot)).replace("DAY", day))
    return call("book", "--config=desk.yaml", "--input=trades.csv", f"--output={name}.csv", *TINY, *flags)


def dollars(rate=0.05):
    return 2 * (4 * math.exp(-rate / 365) + 104 * math.exp(-rate * 366 / 365))


def test_a_book_is_added_up_and_moved_and_paid_in_its_domestic_currency(folder):
    Path("trades.csv").write_text(TRADES)
    Path("scenarios.csv").write_text(SCENARIOS)
    assert run_book("monday", "2027-01-04", 1.25, "--scenarios=scenarios.csv") == 0
    (total,) = table("monday_report/totals.csv", "currency").values()
    assert total["currency"] == "EUR"
    assert float(total["value"]) == pytest.approx(dollars() / 1.25 - 100 * math.exp(-0.02 * 366 / 365), abs=1e-3)
    changes = {name: float(row["change"]) for name, row in table("monday_report/scenarios.csv", "scenario").items()}
    truths = {"euro up": -0.2 * dollars() / 1.25, "dollar rates": (dollars(0.06) - dollars()) / 1.25}
    assert changes == pytest.approx(truths, abs=1e-3)

    assert run_book("tuesday", "2027-01-05", 1.6, "--start_from=monday.csv", "--explain") == 0
    parts = {name: float(row["value"]) for name, row in table("tuesday_report/explained.csv", "part").items()}
    assert parts["cash paid"] == pytest.approx(-8 / 1.6)
    assert parts["exchange rates on cash"] == pytest.approx(8 / 1.6 - 8 / 1.25)
    assert parts["time"] == pytest.approx((0.05 * dollars() / 1.25 - 0.02 * 98) / 365, abs=1e-3)
    assert parts["EURUSD spot"] == pytest.approx(208 * math.exp(-0.05) * (1 / 1.6 - 1 / 1.25), abs=1e-3)


@pytest.mark.usefixtures("small_side_samples")
def test_the_guides_netting_set_runs(folder, capsys):
    (_, example), (_, *words) = shell_lines(ROOT / "docs/guides/currencies.md")
    shutil.copytree(ROOT / example, folder, dirs_exist_ok=True)
    assert call(*words, "--exposure.dates=2", *TINY[:-1]) == 0
    changes = table("exposure_report/changes.csv", "cause")
    assert float(changes["hazard"]["low"]) > 0 > float(changes["new trades"]["change"])  # the put is sold
    assert float(changes["scenario"]["change"]) < 0  # the options are worth fewer euros
    assert "Trade" not in capsys.readouterr().out  # no warning


BOND = '"{class_path: CallableBond, coupon: 0, start: 0, end: 1, frequency: 1}"'


@pytest.mark.parametrize(
    ("heading", "cells", "price"),
    [
        ("Trade Ccy,Collateral Ccy", "USD,EUR", 80 * math.exp(-0.05)),
        ("currency,process.fx.EURUSD.spot,process.rates.USD.rate", "USD,2,1%", 50 * math.exp(-0.01)),
    ],
)
def test_columns_choose_a_rows_currency_and_change_its_market(folder, heading, cells, price):
    Path("trades.csv").write_text(f"trade,payoff,{heading}\nbond,{BOND},{cells}\n")
    assert run_book("prices", "2027-01-04", 1.25) == 0
    assert float(table("prices.csv", "trade")["bond"]["price"]) == pytest.approx(price, abs=1e-3)


@pytest.mark.parametrize(
    ("column", "scenarios", "words"),
    [
        ("Reporting Currency,USD", None, "head it currency"),
        ("Ccy Pair,EUR/USD", None, "head it underlying"),
        ("ccy,USD", "scenario,pair,shift.spot\nup,EURUSD,1%", "head it asset"),
        ("ccy,USD", "scenario,asset,currency,shift.spot\nup,EURUSD,USD,1%", "rows of their own"),
    ],
)
def test_a_column_that_could_mean_two_things_is_refused(folder, capsys, column, scenarios, words):
    Path("trades.csv").write_text("payoff,{}\n{bond},{}\n".format(*column.split(","), bond=BOND))
    Path("scenarios.csv").write_text(scenarios or SCENARIOS)
    assert run_book("prices", "2027-01-04", 1.25, "--scenarios=scenarios.csv") == 2
    assert words in capsys.readouterr().err


@pytest.mark.usefixtures("small_side_samples")
def test_the_report_of_a_foreign_trade_says_which_amounts_are_converted(folder):
    assert call("fit", "--config", FIXTURES / "currencies/foreign_put.yaml", "--model.valuation.report=true") == 0
    assert "Amounts are in EUR, but in USD" in Path("lightning_logs/version_0/report.html").read_text("utf-8")
