"""Swaptions and swaps as a desk books them."""

import dataclasses
import math
import pickle

import numpy as np
import pytest
import QuantLib as ql
import torch
from benchmarks.random_booked import random_case
from helpers import assert_holds, assert_mean, generator, paid_today, quick
from oracles.booked import TODAY

import lightning_amer as la
from lightning_amer.inputs import specs
from lightning_amer.problem.problem import Problem

RATE = {"times": [1, 5, 10, 30], "zero_rates": [0.03, 0.034, 0.037, 0.039]}
PROJECTION = {"times": [1, 5, 10, 30], "zero_rates": [0.032, 0.036, 0.039, 0.041]}
MARKET = la.HullWhite(RATE, 0.03, 0.008, projection=PROJECTION)
TERMS = {"strike": 0.04, "start": "2028-01-06", "end": "2037-01-06", "frequency": 1, "side": "payer", "notional": 1e4}
TERMS |= {"float_frequency": 2, "calendar": "TARGET", "day_count": "30/360", "notice_days": 5}
OWN = la.Exercise(valuation_date="2027-01-04")
GREEKS = la.Valuation(16_384, 512, outcomes=False)


@pytest.mark.parametrize("seed", range(40))
def test_dates_and_accruals_are_those_of_quantlibs_instruments(seed):
    case = random_case(seed)
    problem = Problem(*case.contract)
    for leg, coupons in case.legs.items():
        for ours, theirs in zip(problem.periods()[leg], coupons, strict=True):
            assert [ours[key] for key in ("start", "end", "paid")] == [day.ISO() for day in theirs[:3]]
            assert (ours["accrual"], ours["notional"]) == pytest.approx(theirs[3:5], rel=1e-12)
    decisions = problem.grid.dates[: -1 if problem.ends_in_redemption else None]
    assert [round(365 * time) for time in decisions] == [day - TODAY for day in case.exercise_dates]
    assert problem.quote.accrued == pytest.approx(case.accrued)
    assert len(problem.warnings) == bool(case.swap and case.swap.is_overnight)  # which has a curve with no name
    assert Problem.from_spec(problem.spec(), 1).spec() == problem.spec()
    if case.quotes is not None:
        assert problem.repricing()["largest_error"] < 1e-8


@pytest.mark.parametrize(("notional", "truth"), [(1e4, 420.687), ([1e4 - 1e3 * k for k in range(9)], 215.075)])
def test_the_references(notional, truth):
    """The values are from a grid. QuantLib's Gaussian1d engine gives 420.80 and 215.15."""
    assert_holds(quick(MARKET, la.Swaption(**TERMS | {"notional": notional}), OWN).result, truth, 1)


@pytest.mark.parametrize("seed", [2])
def test_a_fitted_trade_has_the_grids_value_and_risks(seed):
    case = random_case(seed)
    result = quick(*case.contract, valuation=GREEKS).result
    assert_holds(result, case.value(), 1.5)
    for name, truth in case.risks().items():
        value, error, _ = result.greeks[name]
        largest = np.abs(truth).max()
        assert (np.abs(np.subtract(value, truth)) <= 3 * np.array(error) + 1e-3 * largest).all(), name
        assert np.max(error) < 0.2 * largest, name
    by_quote = pickle.loads(pickle.dumps(result)).greeks["vega_by_quote"]
    assert sum(by_quote.value) == pytest.approx(result.greeks["vega"].value, rel=0.01)
    assert by_quote.labels[:2] == ["1Y x 1Y", "1Y x 2Y"] == result.to_dict()["greeks"]["vega_by_quote"]["labels"][:2]
    assert result.greeks["dv01"].labels[::4] == ["rate 2028-01-04", "projection 2028-01-04"]
    assert "per year, as the curves roll to their forwards" in repr(result)


@pytest.mark.parametrize("floating_rate", ["term", "overnight"])
def test_a_payment_lag_costs_its_convexity(floating_rate):
    case = next(
        case
        for case in map(random_case, range(0, 100, 5))
        if case.legs["fixed"][0].paid > case.legs["fixed"][0].end + 4
    )
    legs = dataclasses.replace(case.swap, is_overnight=floating_rate != "term")
    terms = specs.arguments(case.contract[1]) | {"floating_rate": floating_rate}
    process = specs.varied(case.contract[0], volatility=case.market.volatilities[0])
    truth = legs.value_from(0, case.market, 0, case.market.discount)
    without = legs.value_from(0, dataclasses.replace(case.market, volatilities=[0]), 0, case.market.discount)
    assert paid_today(process, la.Swap(**terms)) == pytest.approx(truth, abs=1e-3 * abs(truth - without))
    assert abs(truth - without) > 0.005


def quantlib_curve(curve):
    days = [TODAY + 365 * time for time in (0, *curve["times"])]
    factors = [1, *np.exp(-np.multiply(curve["times"], curve["zero_rates"]))]
    return ql.YieldTermStructureHandle(ql.DiscountCurve(days, factors, ql.Actual365Fixed()))


@pytest.mark.parametrize("floating_rate", ["term", "overnight"])
@pytest.mark.parametrize("process", [MARKET, la.LiborMarket(RATE, 4, 0.2, projection=PROJECTION)], ids=["HW", "LMM"])
def test_a_seasoned_swap_is_quantlibs(floating_rate, process):
    start, end, calendar = ql.Date(17, 8, 2025), ql.Date(17, 11, 2031), ql.TARGET()
    fixed, floating = (
        ql.MakeSchedule(start, end, ql.Period(tenor), calendar=calendar, convention=ql.ModifiedFollowing)
        for tenor in ("1Y", "3M")
    )
    begun, bond_basis = max(day for day in floating if day < TODAY), ql.Thirty360(ql.Thirty360.BondBasis)
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = TODAY
        common = ql.EURCurrency(), calendar
        if floating_rate == "term":
            index = ql.IborIndex(
                "term",
                ql.Period("3M"),
                0,
                *common,
                ql.ModifiedFollowing,
                False,
                ql.Actual360(),
                quantlib_curve(PROJECTION),
            )
            index.addFixing(begun, fixing := 0.029, True)
            leg = ql.IborLeg([1e4], floating, index, spreads=[0.002])
        else:
            index, days = (
                ql.OvernightIndex("overnight", 0, *common, ql.Actual360(), quantlib_curve(PROJECTION)),
                calendar.businessDayList(begun, TODAY),
            )
            index.addFixings(days[:-1], [0.029] * (len(days) - 1), True)
            growth = math.prod(1 + 0.029 * (later - day) / 360 for day, later in zip(days, days[1:], strict=False))  # noqa: RUF007
            leg, fixing = ql.OvernightLeg([1e4], floating, index, spreads=[0.002]), (growth - 1) * 360 / (TODAY - begun)
        swap = ql.Swap(ql.FixedRateLeg(fixed, bond_basis, [1e4], [0.04]), leg)
        swap.setPricingEngine(ql.DiscountingSwapEngine(quantlib_curve(RATE)))
        truth = swap.NPV()
    terms = TERMS | {"start": start.ISO(), "end": end.ISO(), "float_frequency": 4, "spread": "20bp"}
    ours = la.Swap(**terms, floating_rate=floating_rate, current_fixing=fixing)
    assert paid_today(process, ours) == pytest.approx(truth, abs=1e-6)
    result = la.price(process, ours, OWN)
    assert result.confidence_interval[0] - 1e-6 <= truth <= result.confidence_interval[1] + 1e-6 and result.width < 0.05
    assert result.greeks["theta"].value == pytest.approx(0.03 * truth, rel=1e-3)
    assert sum(result.greeks["dv01"].value) == pytest.approx(result.greeks["rho"].value / 1e4, rel=1e-3)


@pytest.mark.parametrize("notice_days", [0, 80])
def test_a_seasoned_cancellable_swap_is_the_swap_and_the_right_to_undo_it(notice_days):
    """The longer notice comes before a floating period that cancelling leaves alone."""
    terms = TERMS | {"start": "2025-09-15", "end": "2030-09-15", "float_frequency": 4, "notice_days": notice_days}
    terms |= {"payment_lag": 2, "fee": 5, "strike": 0.036}
    plain = paid_today(MARKET, la.Swap(**terms, current_fixing=0.03))
    option = quick(MARKET, la.Swaption(**terms | {"side": "receiver"}), OWN).result
    both = quick(MARKET, la.Swap(**terms, current_fixing=0.03, cancellable=True), OWN).result
    assert_holds(both, plain + option.price, 1, error=option.width / 2)
    assert option.price > 50


def test_bonds_off_the_market_models_own_dates_are_martingales():
    payoff = la.Swaption(**TERMS | {"end": "2030-05-20", "float_frequency": 12, "payment_lag": 2})
    problem = Problem(la.LiborMarket(RATE, 2, 0.3, max_step=0.1), payoff, OWN)
    start, discount = problem.start(100_000, dtype=torch.float64), 1.0
    today = problem.simulator.observed(start[:1], 0.0)[0][0]
    assert today.tolist() == pytest.approx([*map(problem.simulator.discount, problem.terms.observables[0].dates)])
    draws = generator()
    for step, state in enumerate(problem.dynamics.states(start, lambda k: problem.draw(k, len(start), draws).double())):
        time = problem.times[step]
        bonds = problem.simulator.observed(state, time)[0]
        alive = bonds[0] > 0
        assert_mean((bonds.T * discount).T[:, alive], today[alive], bias=1e-5)
        if step < problem.steps:
            discount = discount * problem.simulator.step_discount(state, time, problem.times[step + 1])
    assert len(today) > 3 * len(problem.columns)


def test_a_market_model_that_is_nearly_normal_agrees_with_hull_white():
    """With a large shift, forwards move as a Gaussian factor with no mean reversion does."""
    terms = TERMS | {"end": "2031-03-06", "payment_lag": 5, "spread": 0.001, "strike": 0.036}
    normal = la.HullWhite(RATE, 0, 0.01, projection=PROJECTION)
    shifted = la.LiborMarket(RATE, 4, 0.01 * 1.009 / 0.835, shift=0.8, projection=PROJECTION)
    still = paid_today(la.HullWhite(RATE, 0, 0, projection=PROJECTION), la.Swap(**terms))
    convexities = [paid_today(process, la.Swap(**terms)) - still for process in (normal, shifted)]
    assert convexities[1] == pytest.approx(convexities[0], rel=0.03) and convexities[0] < -0.1
    one, other = (quick(each, la.Swaption(**terms), OWN, valuation=GREEKS).result for each in (normal, shifted))
    assert other.price == pytest.approx(one.price, rel=0.02)
    assert other.greeks["theta"].value == pytest.approx(one.greeks["theta"].value, rel=0.1)


def test_listed_dates_override_its_own_and_a_window_narrows_them():
    def days(**exercise):
        problem = Problem(MARKET, la.Swaption(**TERMS), la.Exercise(valuation_date="2027-01-04", **exercise))
        return problem.spec()["exercise"]["dates"]

    assert days(dates=["2029-06-01"]) == ["2029-06-01"]
    assert days(opens="2029-06-01", maturity="2031-06-01") == ["2029-12-28", "2030-12-27"]


def test_the_swap_rate_is_the_strike_at_which_the_swap_is_worth_nothing():
    problem = Problem(MARKET, la.Swaption(**TERMS), OWN)
    rate = problem.simulator.swap_rate(problem.start(1, dtype=torch.float64), 0.0).item()
    assert paid_today(MARKET, la.Swap(**TERMS | {"strike": rate})) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"notice_days": 400}, "payoff.notice_days: the notice for 2028-01-06 would have been due on 2026-06"),
        ({"start": "2027-01-06", "end": "2028-01-06"}, "payoff.notice_days: no exercise date is left"),
        ({"notional": [1, 2]}, "payoff.notional: has 2 items for 9 periods"),
        ({"strike": [0.04] * 10}, "payoff.strike: has 10 items for 9 periods"),
        ({"calendar": "Europe"}, "payoff.calendar: 'Europe' is unknown.*TARGET, NYSE"),
        ({"day_count": "30/365"}, "payoff.day_count: .*ACT/365F, ACT/360, 30/360"),
        ({"frequency": 4}, "payoff.float_frequency: .* a multiple of 4"),
        ({"frequency": 5, "float_frequency": 5}, "payoff.frequency: 5 periods a year"),
        ({"spread": 25}, "payoff.spread: .*write 25bp"),
        ({"fee": "0.5%"}, "payoff.fee: 0.5% would be read as 0.005 in money"),
        ({"settlement": "net"}, "payoff.settlement: .*physical, cash"),
        ({"start": "2020-01-06", "end": "2026-01-06"}, "payoff.end: .*has ended"),
    ],
)
def test_bad_terms_name_the_field_and_the_choices(changes, message):
    with pytest.raises(la.InputError, match=message):
        Problem(MARKET, la.Swaption(**TERMS | changes), OWN)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": "2026-03-06"}, "current_fixing: give one rate .* from 2026-07-06"),
        ({"current_fixing": 0.03}, "no floating"),
    ],
)
def test_a_swap_needs_just_the_fixings_that_have_been_set(changes, message):
    with pytest.raises(la.InputError, match=message):
        Problem(MARKET, la.Swap(**TERMS | changes), OWN)


FALLING = {"expiries": ["1Y", "2Y", "10Y"], "tenors": ["1Y", "10Y"], "normal": [[0.012] * 2, [0.006] * 2, [0.006] * 2]}


@pytest.mark.parametrize(
    ("volatility", "changes", "warning"),
    [
        (0.008, {"start": "2027-01-06"}, "the notice for 2027-01-06 was due on 2026-12-29"),
        (0.008, {"end": "2037-01-08"}, "stub of under a week"),
        (0.008, {"calendar": None, "convention": "following"}, "adjusts nothing without payoff.calendar"),
        (FALLING, {}, "falls too fast with the expiry"),
        ({"expiries": ["1Y", "2Y"], "tenors": ["1Y", "10Y"], "normal": [[0.008] * 2] * 2}, {}, "no quotes near 7 of"),
    ],
)
def test_likely_slips_are_priced_with_a_warning(volatility, changes, warning):
    (found,) = Problem(la.HullWhite(RATE, 0.03, volatility), la.Swaption(**TERMS | changes), OWN).warnings
    assert warning in found
