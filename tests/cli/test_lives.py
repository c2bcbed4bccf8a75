"""A book's trades from day to day: their state, their recorded decisions, their end and their cash."""

import copy
import math
import shutil
from pathlib import Path

import pandas as pd
import pytest
from benchmarks import lives
from helpers import FIXTURES, paid_today

import lightning_amer as la

pytestmark = pytest.mark.usefixtures("small_side_samples")
OTHER = {"trade": "other", "payoff": "{class_path: Call, strike: 90}", "exercise.dates": "[2027-03-01]"}
NOTE = "{class_path: WorstOfNote, coupon: 2, initial: 100, autocall: 1.05, coupon_dates: [2027-01-05, 2027-07-05]}"
KNOCK_IN = """{class_path: KnockIn, payoff: {class_path: Call, strike: %s}, lower: 95, knocked_in: false,
    observations: [2026-12-30, 2027-01-05, 2027-01-08]}"""


def share(spot, **others):
    return {"class_path": "BlackScholes", "spot": spot, "rate": 0, "volatility": 0.01, **others}


def run(day, process, *rows, since=None):
    """Price a book on a day of January 2027, and return the first trade's row with its cash."""
    config = {"process": process, "exercise": {"valuation_date": f"2027-01-{day:02}"}, **copy.deepcopy(lives.CHEAP)}
    table = pd.DataFrame([{"trade": "it"} | row for row in rows])
    book = la.book(table, config, output=f"{day}.csv", start_from=since and f"{since}.csv")
    paid = book.cash[book.cash["trade"].fillna("").str.startswith("it")] if since else pd.DataFrame()
    cash = paid.iloc[0].to_dict() if len(paid) else {"cash": 0, "withheld": None}
    return {"warnings": "", **book.prices.iloc[0].dropna().to_dict(), **cash}


FIRST = ["put", "autocall, paid later", "called bond", "converted", "swaption", "swing", "called sheet"]


@pytest.mark.parametrize(
    "names", [FIRST, pytest.param([name for name in lives.TRADES if name not in FIRST], marks=pytest.mark.slow)]
)
def test_in_a_still_market_value_and_cash_only_earn_interest_until_nothing_is_left(names, folder):
    steps = list(lives.steps(names, folder, 18 if names is FIRST else lives.DAYS))
    assert [step for step in steps if abs(step.unexplained) > lives.room(step)] == []
    assert not any(step.value for step in steps[-len(names) :])
    assert all(sum(abs(step.cash) for step in steps if step.trade == name) > 1 for name in names)
    assert max(step.width for step in steps if step.trade != "storage") < 0.2


def test_a_note_that_has_autocalled_is_cash_once_and_stays_ended():
    days = [
        run(day, share(spot), {"payoff": NOTE}, since=day - 1 if day > 5 else None)
        for day, spot in ((5, 120), (6, 90), (7, 90))
    ]
    assert [(day["price"], day["cash"]) for day in days] == [(100, 0), (0, 100), (0, 0)]
    assert "has ended" in days[-1]["warnings"]


def test_a_revised_close_that_ends_a_note_withholds_its_cash():
    run(5, share(103), {"payoff": NOTE})
    found = run(6, share(99, fixings={"2027-01-05": 106}), {"payoff": NOTE}, since=5)
    assert found["price"] == 0 and "run that day again" in found["withheld"]


def test_past_closes_in_a_file_give_the_state():
    Path("closes.csv").write_text("date,close\n2026-12-30,94\n2027-01-04,100\n")
    put = la.KnockIn(la.Put(110), lower=95, observations=["2026-12-30", "2027-01-04"])
    model = la.BlackScholes(100, 0, 0.2, fixings="closes.csv")
    assert paid_today(model, put, la.Exercise(dates=["2027-01-05"], valuation_date="2027-01-05")) == 10


def test_a_day_on_which_a_row_is_unreadable_loses_no_state():
    row = {"payoff": KNOCK_IN % 90, "exercise.dates": "[2027-01-11]"}
    run(5, share(90), row, OTHER)
    assert run(6, share(100), row | {"exercise.dates": "typo"}, OTHER, since=5)["withheld"]
    assert run(7, share(100), row, OTHER, since=6)["price"] == pytest.approx(10, abs=0.05)


def test_an_edit_that_drops_a_knock_in_is_warned_of():
    run(5, share(90), {"payoff": KNOCK_IN % 90, "exercise.dates": "[2027-01-11]"})
    found = run(6, share(100), {"payoff": KNOCK_IN % 91, "exercise.dates": "[2027-01-11]"}, since=5)
    assert "'knocked_in': True" in found["warnings"]


def test_a_call_that_the_terms_did_not_allow_is_an_error_until_it_is_removed():
    events = "[{dates: 2027-01-05, issuer_may: 100, if: spot() > 120}, {dates: 2027-02-01, do: pay(105)}]"
    row = {"payoff": f"{{class_path: TermSheet, events: {events}}}"}
    run(5, share(100), row, OTHER)
    for day in (6, 7):
        assert "did not allow" in run(day, share(100), row | {"called_on": "2027-01-05"}, OTHER, since=day - 1)["error"]
    assert run(8, share(100), row, OTHER, since=7)["price"] == pytest.approx(105, abs=0.01)


def test_a_decision_on_a_day_with_no_right_is_refused():
    exercise = la.Exercise(dates=["2027-01-04", "2027-02-04"], valuation_date="2027-01-06", exercised_on="2027-01-05")
    with pytest.raises(la.InputError, match="exercised_on"):
        la.price(la.BlackScholes(100, 0, 0.2), la.Put(110), exercise)


def test_a_stubs_rate_is_not_used_for_the_next_period():
    fixings = {"EURIBOR3M": {"2027-01-04": 0.05}}
    rates = {"class_path": "HullWhite", "rate": 0.03, "mean_reversion": 0.03, "volatility": 0.005, "fixings": fixings}
    swap = {"class_path": "Swap", "side": "payer", "strike": 0, "notional": 1e4, "frequency": 4, "index": "EURIBOR3M"}
    row = {"payoff": swap | {"start": "2026-11-20", "end": "2027-04-06", "current_fixing": 0.025}}
    run(5, rates, row)
    found = run(6, rates, row, since=5)
    assert found["cash"] == pytest.approx(250 * 47 / 360)
    assert found["price"] == pytest.approx(500 * 90 / 360 * math.exp(-0.03 * 90 / 365), abs=1e-3)


def test_a_sheet_that_is_removed_on_its_last_day_has_paid():
    run(4, share(100), {"payoff": "{class_path: TermSheet, events: [{dates: 2027-01-05, do: pay(100)}]}"}, OTHER)
    assert run(5, share(100), OTHER, since=4)["cash"] == 100


def test_a_later_run_hands_on_no_state():
    row = {"payoff": KNOCK_IN % 90, "exercise.dates": "[2027-01-11]"}
    run(5, share(90), row)
    run(6, share(100), row, since=5)
    assert run(4, share(100), row, since=6)["price"] == pytest.approx(0, abs=0.01)


def test_a_stored_book_still_knows_what_was_carried_into_it():
    """It is the book of 6 January. On the day before, the spot was 90."""
    shutil.copytree(FIXTURES / "lives", ".", dirs_exist_ok=True)
    rows = pd.read_csv("trades.csv").to_dict("records")
    assert run(7, share(100), rows[1] | {"trade": "sheet"}, since=6)["price"] == pytest.approx(90, abs=0.01)
    assert run(8, share(100), rows[0], since=6)["price"] == pytest.approx(10, abs=0.05)


CONVERTIBLE = """{class_path: Convertible, coupon: 0, start: 2027-01-04, end: 2027-01-12, frequency: 1,
    conversion_ratio: 1, calls: [{start: 2027-01-06, end: 2027-01-12, price: 103}], %s}"""
DAILY = {"exercise.dates": "{start: 2027-01-04, end: 2027-01-12, tenor: 1D, include_start: true}"}


def test_a_soft_calls_count_is_carried_from_day_to_day():
    row = {"payoff": CONVERTIBLE % "trigger: 95, trigger_days: [3, 4]"} | DAILY
    for day, spot in ((4, 96), (5, 90), (6, 97), (7, 98)):
        assert run(day, share(spot), row, since=day - 1 if day > 4 else None).get("error", "") == ""
    (stored,) = Path("7_models").glob("*.json")
    assert la.Result.load(stored).contract["payoff"]["init_args"]["trigger_met"] == ["2027-01-04", "2027-01-06"]


@pytest.mark.parametrize(("spot", "paid"), [(90, 103), (110, 110)])
def test_a_called_convertible_lives_through_its_notice_and_is_then_paid_once(spot, paid):
    row = {"payoff": CONVERTIBLE % "notice_days: 2"} | DAILY
    run(4, share(spot), row)
    days = [run(day, share(spot), row | {"exercise.called_on": "2027-01-05"}, since=day - 1) for day in (5, 6, 7, 8)]
    assert [day["price"] for day in days] == pytest.approx([paid, paid, 0, 0], abs=0.1)
    assert [day["cash"] for day in days] == [0, 0, paid, 0]
