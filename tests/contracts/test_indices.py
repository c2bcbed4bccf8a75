"""Swaps on named indices: their conventions, their fixings, and which curve they follow."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
import torch
from helpers import assert_holds, assert_mean, generator, paid_today, quick
from oracles import par_curves
from oracles.booked import TODAY, Coupon, Market, SwapLegs, years

import lightning_amer as la
from lightning_amer.problem.problem import Problem

QUOTES = {"6M": 0.041, "2Y": 0.036, "5Y": 0.038, "10Y": 0.043}
OWN = la.Exercise(valuation_date=TODAY.ISO())
NOTIONAL = 1e8


def curve_of(name):
    return {"index": name, "tenors": list(QUOTES), "par_rates": list(QUOTES.values())}


@pytest.fixture
def published(request):
    """QuantLib's index on its own curve, with uneven fixings up to yesterday, and the model of the same market."""
    name = request.param
    discount = par_curves.bootstrapped(TODAY, "ESTR" if "EURIBOR" in name else name, QUOTES)
    curve = par_curves.bootstrapped(TODAY, name, QUOTES, discount) if "EURIBOR" in name else discount
    index, rng = par_curves.index_of(name, curve), np.random.default_rng(0)
    days = index.fixingCalendar().businessDayList(TODAY - 420, TODAY - 1)
    fixings = {day.ISO(): rng.uniform(0.02, 0.05) for day in days}
    index.addFixings(days, list(fixings.values()), True)
    rate, projection = (curve_of("ESTR"), {name: curve_of(name)}) if "EURIBOR" in name else (curve_of(name), None)
    yield index, discount, lambda volatility=0: la.HullWhite(rate, 0.03, volatility, 0, projection, {name: fixings})
    index.clearFixings()


def schedule(index, start, tenor):
    rolls = ql.ModifiedFollowing, ql.ModifiedFollowing, ql.DateGeneration.Backward, False
    return ql.Schedule(start, start + ql.Period("3Y"), ql.Period(tenor), index.fixingCalendar(), *rolls)


def floating_leg(name, start, frequency, **terms):
    dates = start.ISO(), (start + ql.Period("3Y")).ISO()
    return la.Swap(0, *dates, frequency, "payer", NOTIONAL, day_count="30/360", spread="15bp", index=name, **terms)


def leg_value(leg, discount):
    return sum(flow.amount() * discount.discount(flow.date()) for flow in leg if flow.date() > TODAY)


@pytest.mark.parametrize("published", ["SONIA", "SOFR"], indirect=True)
@pytest.mark.parametrize("days", [-200, -367, 0, 3, 100])  # running, ended but unpaid, today, soon, and later
@pytest.mark.parametrize(("lookback", "lockout", "shift"), [(0, 0, False), (5, 0, False), (5, 0, True), (2, 3, False)])
def test_an_overnight_leg_is_worth_quantlibs(published, days, lookback, lockout, shift):
    index, discount, process = published
    theirs = {"lookbackDays": lookback} if lookback else {}
    theirs |= {"lockoutDays": lockout, "applyObservationShift": shift, "spreads": [0.0015], "paymentLag": 2}
    leg = ql.OvernightLeg([NOTIONAL], schedule(index, TODAY + days, "1Y"), index, **theirs)
    terms = {"lookback_days": lookback, "lockout_days": lockout, "observation_shift": shift, "payment_lag": 2}
    swap = floating_leg(index.familyName().upper(), TODAY + days, 1, **terms)
    assert paid_today(process(), swap, OWN) == pytest.approx(leg_value(leg, discount), abs=0.01)


@pytest.mark.parametrize("published", ["EURIBOR6M"], indirect=True)
@pytest.mark.parametrize("days", [-200, 0, 1, 2, 100])
@pytest.mark.parametrize("lag", [0, 2, 5])
def test_a_term_leg_is_worth_quantlibs(published, days, lag):
    index, discount, process = published
    leg = ql.IborLeg([NOTIONAL], schedule(index, TODAY + days, "6M"), index, fixingDays=[lag], spreads=[0.0015])
    swap = floating_leg("EURIBOR6M", TODAY + days, 1, fixing_lag=lag)
    assert paid_today(process(), swap, OWN) == pytest.approx(leg_value(leg, discount), abs=0.01)


@pytest.mark.parametrize("published", ["SOFR"], indirect=True)
@pytest.mark.parametrize("notice", [0, 10])
def test_a_lookback_keeps_the_mean_of_the_swap_that_is_entered(published, notice):
    """With no notice, exercise comes after the first fixings of its period."""
    *_, process = published
    terms = 0.03, "2028-01-10", "2031-01-10", 1, "payer", 1e4
    conventions = {"day_count": "ACT/360", "index": "SOFR", "lookback_days": 5, "notice_days": notice}
    problem = Problem(process(0.01), la.Swaption(*terms, **conventions), OWN)
    start, noise = problem.start(100_000, dtype=torch.float64), problem.draw(0, 50_000, generator()).double()
    state = problem.advance(start, 0, torch.cat([noise, -noise]))
    entered = problem._contract.ask(
        "moneyness_of", problem.simulator.observed(state, problem.times[1]), state[:, :0], problem.times[1]
    )
    pairs = entered.view(2, -1).mean(0) * problem.simulator.discount(problem.times[1])
    assert_mean(pairs, paid_today(process(0.01), la.Swap(*terms, **conventions), OWN), bias=2e-3)


@pytest.mark.parametrize("published", ["SOFR"], indirect=True)
def test_a_swaption_with_a_shifted_observation_has_the_grids_value(published):
    """Such a coupon is a plain one on the earlier dates, scaled to its own accrual and paid later."""
    index, discount, process = published
    calendar, dates = index.fixingCalendar(), schedule(index, TODAY + 400, "1Y")
    fixed = [*map(Coupon.of, ql.FixedRateLeg(dates, ql.Actual360(), [1e4], [0.037]))]

    class Shifted(Market):
        def floating(self, coupon, *others):
            start, end = (calendar.advance(day, -5, ql.Days) for day in coupon[:2])
            size = coupon.notional * (coupon.end - coupon.start) / (end - start)
            return super().floating(Coupon(start, end, coupon.paid, 0, size, 0), *others)

    times = [years(day) for day in discount.dates()[1:]]
    zeros = [-np.log(discount.discount(time)) / time for time in times]
    legs = SwapLegs(fixed, fixed, [calendar.advance(each.start, -10, ql.Days) for each in fixed], 1, True)
    terms = {"day_count": "ACT/360", "notice_days": 10, "lookback_days": 5, "observation_shift": True, "index": "SOFR"}
    swaption = la.Swaption(0.037, (TODAY + 400).ISO(), (TODAY + 400 + ql.Period("3Y")).ISO(), 1, "payer", 1e4, **terms)
    truth = legs.swaption(Shifted(times, zeros, [0.03], [0.01], projection=zeros))
    assert_holds(quick(process(0.01), swaption, OWN, epochs=2).result, truth, 0.1)


EURO = {"rate": curve_of("ESTR"), "mean_reversion": 0.03, "volatility": 0.01}
EURO["projection"] = {"EURIBOR6M": 0.05, "EURIBOR3M": 0.045}
RUNNING = floating_leg("EURIBOR6M", ql.Date(15, 10, 2026), 1)


def test_each_index_follows_its_own_curve_and_feels_no_other():
    process = la.HullWhite(**EURO)
    overnight = la.Swap(0.038, "2027-01-06", "2032-01-06", 1, "payer", NOTIONAL, day_count="ACT/360", index="ESTR")
    assert abs(paid_today(process, overnight, OWN)) < 1e-6
    risk = la.price(process, floating_leg("EURIBOR3M", TODAY + 30, 1), OWN).greeks["dv01"]
    found = dict(zip(risk.labels, risk.value, strict=True))
    assert found["EURIBOR6M all times"] == 0 and found["EURIBOR3M all times"] == pytest.approx(28_500, rel=0.02)


@pytest.mark.parametrize("today", ["2027-01-10", "2027-01-12"])
def test_a_swap_lasts_until_its_last_payment(today):
    """It ends on a Saturday, accrues until the Monday, and pays on the Wednesday."""
    days = ql.TARGET().businessDayList(ql.Date(9, 1, 2026), ql.Date(12, 1, 2027))
    process = la.HullWhite(0, 0.03, 0.01, fixings={"ESTR": {day.ISO(): 0 for day in days}})
    swap = la.Swap(0.036, "2026-01-09", "2027-01-09", 1, "receiver", day_count="ACT/360", payment_lag=2, index="ESTR")
    assert paid_today(process, swap, la.Exercise(valuation_date=today)) == pytest.approx(367e-4)


def test_a_missing_fixing_is_asked_for_by_index_and_date():
    with pytest.raises(la.InputError, match="fixing of EURIBOR6M on 2026-10-13 is missing"):
        Problem(la.HullWhite(**EURO, fixings={"EURIBOR6M": {"2026-10-15": 0.03}}), RUNNING, OWN)
    with pytest.raises(la.InputError, match="ESTR on 2026-12-28 is missing, and 3 more up to 2026-12-31"):
        Problem(la.HullWhite(**EURO), floating_leg("ESTR", ql.Date(28, 12, 2026), 1), OWN)


@pytest.mark.parametrize(
    "fixings",
    [
        {"euribor 6m": {datetime.date(2026, 10, 13): "3.1%"}},
        {"EURIBOR6M": pd.Series([0.031, np.nan], pd.to_datetime(["2026-10-13", "2026-10-14"]))},
        pd.DataFrame({"EURIBOR6M": [0.031], "ESTR": [0.02]}, pd.to_datetime(["2026-10-13"])),
        "Date,ESTR (%),Euribor 6M (%)\n2026-10-12,2,\n2026-10-13,2,3.1\n",
        "Index,Fixing date,Rate\nESTR,2026-10-13,2%\nEURIBOR6M,2026-10-13,3.1%\n",
        "observation_date,EURIBOR6M\n2026-10-12,.\n2026-10-13,0.031\n",
        "Date;Euribor 6M (%)\n13.10.2026;3,1\n",
    ],
)
def test_fixings_in_any_form_give_what_current_fixing_does(fixings, tmp_path):
    if isinstance(fixings, str):
        Path(path := tmp_path / "fixings.csv").write_text(fixings)
        fixings = str(path)
    by_hand = floating_leg("EURIBOR6M", ql.Date(15, 10, 2026), 1, current_fixing=0.031)
    process = la.HullWhite(**EURO, fixings=fixings)
    assert paid_today(process, RUNNING, OWN) == pytest.approx(paid_today(la.HullWhite(**EURO), by_hand, OWN), abs=1e-6)
    problem = Problem(process, RUNNING, OWN)
    assert not problem.warnings and Problem.from_spec(problem.spec(), 1).spec() == problem.spec()


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({}, "name the swap's"),
        ({"index": "SOFR"}, "no curve for SOFR"),
        ({"index": "EURIBOR6M", "float_frequency": 4}, "paid 2 time"),
        ({"index": "EURIBOR6M", "floating_rate": "overnight"}, "is a term rate"),
        ({"index": "EURIBOR6M", "lookback_days": 2}, "needs an overnight index"),
        ({"index": "ESTR", "fixing_lag": 2}, "needs a term index"),
        ({"index": "ESTR", "observation_shift": True}, "lookback_days"),
    ],
)
def test_terms_that_do_not_suit_the_index_are_refused(terms, words):
    with pytest.raises(la.InputError, match=words):
        Problem(la.HullWhite(**EURO), la.Swap(0.03, "1Y", "3Y", 1, "payer", **terms), OWN)


@pytest.mark.parametrize(
    ("projection", "payoff", "words"),
    [
        (0.04, la.Swap(0.03, "1Y", "3Y", 1, "payer", floating_rate="overnight"), "projected off process.projection"),
        (None, la.Swap(0.03, "1Y", "3Y", 1, "payer", index="ESTR"), "usually ACT/360"),
        (None, la.Swap(0.03, "2026-01-04", "2029-01-04", 1, "payer", current_fixing=0.03), "starts today"),
        (None, la.Swap(0.03, "2029-03-15", "5Y", 1, "payer"), "runs from today"),
        (None, la.Swaption(0.03, "1Y", "3Y", 1, "payer", day_count="30/360", index="EURIBOR6M"), "has been fixed"),
    ],
)
def test_terms_that_may_mean_something_else_are_warned_of(projection, payoff, words):
    (warning,) = Problem(la.HullWhite(0.03, 0.03, 0.01, projection=projection), payoff, OWN).warnings
    assert words in warning


class Caplet(la.Contract):
    def declare_terms(self, model, exercise):
        return la.Terms(observables=(la.ForwardRates([1, 1.5], index="EURIBOR6M"), la.Bonds([1.5])))

    def on_exercise(self, prices, memory, time):
        return 1e4 * (prices[0][:, 0] - 0.05).relu() * 0.5 * 365 / 360 * prices[1][:, 0]


def test_a_users_contract_sees_an_indexs_rate():
    """A caplet is a put on a bond."""
    process = la.HullWhite(0.03, 0.03, 0.01, projection={"EURIBOR3M": 0.04, "EURIBOR6M": 0.05})
    repaid, basis = 1 + 0.05 * 0.5 * 365 / 360, np.exp(0.01)
    flat = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.03, ql.Actual365Fixed()))
    truth = 1e4 * repaid * ql.HullWhite(flat, 0.03, 0.01).discountBondOption(ql.Option.Put, basis / repaid, 1, 1.5)
    assert_holds(quick(process, Caplet(), la.Exercise(1, 1), epochs=1).result, truth, 0.2)
