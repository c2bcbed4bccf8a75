"""Notes as their term sheets read: coupons by date, later payments, funding, and a past from closes."""

import datetime
import math

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import TINY, assert_holds, call, quick, read_result

import lightning_amer as la
from lightning_amer.problem.problem import Problem

SHARE = la.BlackScholes(95, 0.037, 0.27, 0.015)
DATES = ["2027-06-16", "2027-12-16", "2028-06-16", "2028-12-18"]
PAID_ON = ["2027-06-22", "2027-12-21", "2028-06-22", "2028-12-21"]
TERMS = {"initial": 100, "coupon": [4, 4.5, 5, 5.5], "coupon_dates": DATES, "paid_on": PAID_ON, "knock_in": 0.6}
TERMS |= {"coupon_barrier": [0.8, 0.8, 0.75, 0.7], "autocall": [1, 0.95, 0.9, None], "funding_spread": 0.008}


def on(day, **exercise):
    return la.Exercise(valuation_date=day, **exercise)


def discount(day, today):
    return math.exp(-0.045 * (datetime.date.fromisoformat(day) - datetime.date.fromisoformat(today)).days / 365)


def closes(*prices, dates=DATES):
    return pd.DataFrame({"close": prices}, pd.to_datetime(dates[: len(prices)]))


def standing(day, process=SHARE, **changes):
    problem = Problem(process, la.WorstOfNote(**TERMS | changes), on(day))
    return problem, problem.start(1)[0, process.assets :].tolist()


def test_a_note_that_is_paid_later_and_funded_at_a_spread():
    """The value is from a grid, and is good to 0.001."""
    result = quick(
        SHARE, la.WorstOfNote(**TERMS), on("2027-01-04"), valuation=la.Valuation(65_536, 256, greeks=False)
    ).result
    assert_holds(result, 96.628, 0.2, error=0.001)
    assert result.accrued == pytest.approx(4 * 20 / 183) and not result.warnings
    assert result.outcomes["loss"]["total"]["value"] == pytest.approx(result.outcomes["barrier"]["total"]["value"])
    assert abs(result.hedge["total_error"]["mean"]) < 4 * result.hedge["total_error"]["stderr"] + 0.1


@pytest.mark.parametrize("coupons", [[3] * 6, [1, 2, 3, 4, 5, 6]])
def test_a_step_down_note_with_memory_is_plain_monte_carlos(coupons):
    levels, paths = [0.95, 0.95, 0.9, 0.9, 0.85, 0.6], 400_000
    normals = np.random.default_rng(0).standard_normal((6, paths, 2)) @ np.linalg.cholesky([[1, 0.6], [0.6, 1]]).T
    worst = np.exp((-0.005 + 0.2 * math.sqrt(0.5) * normals).cumsum(0)).min(2)
    paid, alive = np.zeros(paths), np.ones(paths, bool)
    for k, level in enumerate(levels):
        ends = alive & (worst[k] >= level)
        paid += ends * (100 + sum(coupons[: k + 1])) * math.exp(-0.0125 * (k + 1))
        alive &= ~ends
    paid += alive * 100 * worst[-1] * math.exp(-0.075)
    note = la.WorstOfNote(coupons, 6, memory=True, knock_in=0.6, coupon_barrier=levels, autocall=levels)
    result = quick(la.BlackScholes([100, 100], 0.025, 0.2, 0.015, 0.6), note, la.Exercise(3, 1), epochs=6).result
    assert_holds(result, paid.mean(), 0.4, error=4 * paid.std() / math.sqrt(paths))


def test_price_and_cash_move_only_by_theta_across_an_observation_and_its_payment():
    """With no volatility the price is exact, and earns the rate and the spread."""
    still, days = la.BlackScholes(90, 0.037, 0, 0.037), pd.bdate_range("2027-06-14", "2027-06-24").strftime("%Y-%m-%d")
    tiny = {
        "training": la.Training(1),
        "data": la.PathData(32, 1),
        "valuation": la.Valuation(4_096, 64, greeks=False, hedge=False),
    }
    for day in days:
        unpaid = [{"date": PAID_ON[0], "amount": 4}] if day > DATES[0] else None
        result = la.price(still, la.WorstOfNote(**TERMS, unpaid=unpaid), on(day), **tiny)
        flows = zip([4, 4.5, 105], PAID_ON, strict=False)  # it is autocalled on the third date
        truth = sum(amount * discount(paid, day) for amount, paid in flows if paid > day)
        assert_holds(result, truth, 0.02)
        running = 4 * (1 - (pd.Timestamp(DATES[0]) - pd.Timestamp(day)).days / 183)
        assert result.accrued == pytest.approx(running - 4 * (day >= PAID_ON[0]), abs=0.03)


def test_what_is_owed_earns_interest_and_has_no_delta():
    owed = [{"date": "2027-07-01", "amount": 50}]
    valuation = la.Valuation(4_096, 128, hedge=False, outcomes=False, by_asset=False)
    plain, owing = (
        quick(SHARE, la.WorstOfNote(**TERMS, unpaid=each), on("2027-01-04"), epochs=4, valuation=valuation).result
        for each in (None, owed)
    )
    value = 50 * discount("2027-07-01", "2027-01-04")
    assert owing.price - plain.price == pytest.approx(value, abs=plain.width)
    for name, change in (("delta", 0), ("rho", -value * 178 / 365), ("theta", 0.045 * value)):
        one, other = (np.ravel(result.greeks[name][:2]) for result in (plain, owing))
        assert other[0] - one[0] == pytest.approx(change, abs=2 * one[1]), name


@pytest.mark.parametrize(
    ("history", "amount"),
    [
        ({"unpaid": [{"date": PAID_ON[-1], "amount": 105.5}]}, 105.5),
        ({"closes": closes(90, 90, 85, 72)}, 105.5),
        ({"closes": closes(90, 90, 85, 55)}, 55),
        ({"closes": closes(90, 70, 70, 72), "memory": True}, 115),
        ({"knock_in": None, "coupon_barrier": 0}, 105.5),
    ],
)
@pytest.mark.parametrize("exercise", [{}, {"maturity": DATES[-1], "dates": DATES[:2], "by": "issuer"}])
def test_after_its_last_observation_a_note_is_a_known_payment(history, amount, exercise):
    result = la.price(SHARE, la.WorstOfNote(**TERMS | history), on("2028-12-19", **exercise))
    value = amount * discount(PAID_ON[-1], "2028-12-19")
    assert result.price == pytest.approx(value, rel=1e-9) and result.greeks["delta"].value == [0]
    assert (result.greeks["rho"].value, result.greeks["theta"].value) == pytest.approx(
        (-value * 2 / 365, 0.045 * value)
    )
    assert Problem.from_spec(result.contract, 1).spec() == result.contract


@pytest.mark.parametrize(
    ("day", "prices", "memory", "owed", "repaid"),
    [
        ("2027-12-17", (70, 90), [0, 0, 0], 8.5, None),
        ("2027-12-17", (70, 75), [0, 2, 0], 0, None),
        ("2027-12-17", (90, 96), [0, 0, 0], 4.5, 100),
        ("2027-12-16", (70,), [0, 0, 0], 8.5, 100),  # today's spot is 95
        ("2027-12-22", (101,), [0, 0, 0], 0, 0),
    ],
)
def test_closes_tell_what_is_owed_and_whether_the_note_is_called(day, prices, memory, owed, repaid):
    problem, found = standing(day, memory=True, closes=closes(*prices))
    factor = discount(PAID_ON[1], day)
    assert (found, problem.rewards.owed_today) == (memory, pytest.approx(owed * factor))
    assert (problem.timetable.repayment is None) == (repaid is None)
    assert problem.rewards.repaid_today == pytest.approx((repaid or 0) * factor)
    assert ("worth nothing" in "".join(problem.warnings)) == (repaid == 0)


def test_a_stated_principal_ends_the_note():
    rewards = standing("2027-12-17", unpaid=[{"date": PAID_ON[1], "amount": 104.5}])[0].rewards
    assert rewards.owed_today + rewards.repaid_today == pytest.approx(104.5 * discount(PAID_ON[1], "2027-12-17"))


def test_a_file_of_closes_gives_the_initial_levels_and_a_knock_in_and_is_stored(tmp_path, monkeypatch):
    (tmp_path / "desk").mkdir()
    (tmp_path / "desk" / "closes.csv").write_text(
        "Date,B,Other,A\n2027-01-14,50,,200\n2027-01-15,49,,190\n2027-01-19,29,,195\n2027-01-20,45,,199\n"
    )
    (tmp_path / "desk" / "note.yaml").write_text(
        "process: {class_path: BlackScholes, names: [A, B], spot: [198, 46], rate: 3%, volatility: 30%}\n"
        "payoff: {class_path: WorstOfNote, coupon_rate: 9%, knock_in: 60%, closes: closes.csv, payment_lag: 3,\n"
        "  calendar: NYSE, coupon_dates: {start: 2027-01-14, end: 2027-07-14, tenor: 3M, calendar: NYSE},\n"
        "  observations: {start: 2027-01-14, end: 2027-07-14, tenor: 1D, calendar: NYSE}}\n"
        "exercise: {valuation_date: 2027-01-21}\n"
    )
    monkeypatch.chdir(tmp_path)
    assert call("fit", "--config=desk/note.yaml", *TINY[:-1], "--model.valuation.greeks=false") == 0
    result, run = read_result(tmp_path), tmp_path / "lightning_logs" / "version_0"
    first = {"start": "2027-01-14", "end": "2027-04-14", "paid": "2027-04-19", "amount": 2.25, "barrier": 0}
    assert result["periods"]["coupon"][0] == first and result["accrued"] == pytest.approx(2.25 * 7 / 90)
    assert "4 days, from 2027-01-14 to 2027-01-20" in (run / "report.html").read_text("utf-8")
    (tmp_path / "desk" / "closes.csv").unlink()
    assert "closes.csv" not in (run / "config.yaml").read_text()
    problem = Problem.from_spec(result["contract"], 1)
    assert problem.start(1)[0, 2] == 1 and torch.equal(problem.hints.ranked_against, torch.tensor([200.0, 50]).double())


@pytest.mark.parametrize(
    ("day", "changes", "message"),
    [
        ("2027-01-04", {"coupon": [4, 5]}, "payoff.coupon: has 2 items for 4 coupon dates"),
        ("2027-01-04", {"coupon_barrier": [0.8]}, "payoff.coupon_barrier: has 1 items for 4"),
        ("2027-01-04", {"coupon_rate": 0.08}, "either this key or payoff.coupon_rate"),
        ("2027-01-04", {"coupon": None, "coupon_rate": 8}, "payoff.coupon_rate: 8 means 800%"),
        (
            "2027-01-04",
            {"paid_on": ["2027-06-01", *PAID_ON[1:]]},
            "payoff.paid_on: 2027-06-01 is before its coupon date",
        ),
        ("2027-01-04", {"payment_lag": 2}, "payoff.paid_on: .*keep one way"),
        ("2027-01-04", {"funding_spread": 80}, "payoff.funding_spread: .*write 80bp"),
        ("2027-06-17", {}, "payoff.unpaid: what was fixed on 2027-06-16 is paid on 2027-06-22"),
        ("2027-12-17", {"unpaid": [{"date": PAID_ON[0], "amount": 4}]}, "payoff.unpaid: what was fixed on 2027-12-16"),
        ("2028-12-19", {"unpaid": []}, "payoff.unpaid: what was fixed on 2028-12-18"),
        ("2028-12-21", {}, "the contract has expired"),
        ("2027-12-17", {"closes": closes(90)}, "payoff.closes: the note was observed on 2027-12-16"),
        ("2027-12-17", {"closes": closes(90, 90), "knocked_in": False}, "payoff.knocked_in: it follows from"),
        ("2027-12-17", {"closes": closes(90, 90), "observations": 100}, "not as counts"),
        ("2027-12-17", {"closes": closes(90, 90).assign(other=1)}, "name the assets so in process.names"),
    ],
)
def test_bad_terms_and_a_missing_past_are_refused_by_name(day, changes, message):
    with pytest.raises(la.InputError, match=message):
        standing(day, **changes)
