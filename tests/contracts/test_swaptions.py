"""Swaptions and other payoffs on rates, against a grid, QuantLib and published values."""

import datetime
import math

import numpy as np
import pytest
import QuantLib as ql
import torch
from benchmarks.random_swaptions import CallableBond, process_of
from helpers import METHODS, assert_holds, bounds_only, quick
from oracles.rates import GaussianRates
from ql_oracle import TODAY, swaption_on_dates, valued, zero_curve

import lightning_amer as la
from lightning_amer.problem.problem import Problem
from lightning_amer.results.drawing import parting_level
from lightning_amer.risk.pricer import Pricer

CURVE = [1, 3, 5, 10, 30], [0.03, 0.032, 0.034, 0.037, 0.039]
ONE = GaussianRates(*CURVE, [0.03], [0.01])
TWO = GaussianRates(*CURVE, [0.5, 0.04], [0.012, 0.011], -0.7)
PAYER, YEARLY = la.Swaption(0.036, 1, 5, 1, "payer", 10_000), la.Exercise(4, 4)
MARKET = la.LiborMarket(4 * math.log(1.025), 4, 0.2)


def payer(model):
    return 10_000 * model.swaption(0.036, range(1, 6), range(1, 5))


def assert_risks(result, truths, largest_share):
    """Each is within three stated errors, which are small beside the largest of their kind."""
    for name in ("dv01", "rho", "vega"):
        value, error = (np.array(part) for part in result.greeks[name][:2])
        assert (abs(value - truths[name]) <= 3 * error + 1e-6).all(), (name, result.greeks[name], truths[name])
        assert error.max() < largest_share * np.abs(truths[name]).max(), (name, result.greeks[name])


@pytest.fixture(scope="module")
def fitted():
    return quick(process_of(ONE), PAYER, YEARLY, valuation=la.Valuation(32_768, 512))


def test_the_grid_agrees_with_quadrature_and_with_quantlibs_closed_form():
    curve = [1, 5, 10, 30], [0.03, 0.034, 0.037, 0.039]
    bermudan = GaussianRates(*curve, [0.03], [0.01]).swaption(0.04, range(1, 11), range(1, 10))
    assert 10_000 * bermudan == pytest.approx(452.006, abs=1e-3)
    option, handle = swaption_on_dates(zero_curve(*CURVE), 0.036, [TODAY + 365 * k for k in range(2, 6)], [TODAY + 730])
    exact = valued(option, ql.G2SwaptionEngine(ql.G2(handle, 0.5, 0.012, 0.04, 0.011, -0.7), 8, 200))
    assert TWO.swaption(0.036, range(1, 6), [2]) == pytest.approx(exact, rel=1e-5)


def test_the_price_and_the_curve_risk_are_the_grids(fitted):
    result, truths = fitted.result, ONE.risks(payer)
    assert_holds(result, truths["value"], 0.5)
    assert_risks(result, truths, 0.03)
    assert result.greeks["dv01"].value[3:] == result.greeks["dv01"].stderr[3:] == [0, 0]  # after the swap's end
    assert not result.warnings


def test_what_makes_no_sense_is_absent_with_a_reason(fitted):
    result = fitted.result
    assert all(result.greeks[name].value is None and result.greeks[name].reason for name in ("delta", "gamma"))
    assert result.hedge is None
    assert "not available" not in str(result)


def test_the_co_terminal_europeans_are_quantlibs(fitted):
    europeans = fitted.result.europeans
    assert europeans["times"] == [1, 2, 3, 4]
    for year, value, error in zip(range(1, 5), europeans["value"], europeans["stderr"], strict=True):
        periods = [TODAY + 365 * k for k in range(year, 6)]
        option, handle = swaption_on_dates(zero_curve(*CURVE), 0.036, periods, periods[:1])
        exact = 10_000 * valued(option, ql.JamshidianSwaptionEngine(ql.HullWhite(handle, 0.03, 0.01)))
        assert abs(value - exact) < 4 * error < 0.01 * exact


def test_a_saved_model_values_and_decides_on_and_between_the_dates(fitted):
    pricer, factors = Pricer(fitted.solution), np.array([[-0.02], [0], [0.025]])
    assert pricer.columns == ["factor"]
    for time in (1.5, 2):
        answer = pricer.predict(factors, time)
        for k, factor in enumerate(factors[:, 0]):  # the grid starts afresh from the curve that this state implies
            left = np.arange(3 if time == 2 else 2, 6) - time
            duration, variance = -np.expm1(-0.03 * left) / 0.03, 1e-4 * -math.expm1(-0.06 * time) / 0.06
            logs = np.log([ONE.discount(time) / ONE.discount(time + wait) for wait in left])
            later = GaussianRates(left, (logs + duration * factor + duration**2 * variance / 2) / left, [0.03], [0.01])
            assert answer.continuation[k] == pytest.approx(10_000 * later.swaption(0.036, left, left[:-1]), abs=3)
        assert answer.exercise.tolist() == [False, False, time == 2]
        assert answer.shares.shape == (3, 0) and np.isnan(answer.cash).all()
    bonds = [later.discount(wait) for wait in left]
    assert pricer.swap_rate(factors, 2)[-1] == pytest.approx((1 - bonds[-1]) / sum(bonds), abs=1e-6)
    assert answer.value[-1] == pytest.approx(10_000 * (1 - bonds[-1] - 0.036 * sum(bonds)), abs=0.01)


@pytest.mark.parametrize("model", METHODS)
def test_two_factors_whose_volatilities_change(model):
    truth = GaussianRates(*CURVE, [0.5, 0.04], [0.012, 0.011], -0.7, 1.6, [0.02, 0.008])
    result = quick(process_of(truth), PAYER, YEARLY, model).result
    assert_holds(result, payer(truth), 1 if model is la.MethodII else 4)


@pytest.mark.parametrize("model", METHODS)
@pytest.mark.usefixtures("no_baseline")
def test_untrained_networks_enclose_the_truth(model):
    options = {"training": la.Training(1, learning_rate=1e-9), "data": la.PathData(64, 1)}
    result = quick(process_of(TWO), PAYER, YEARLY, model, **options).result
    assert_holds(result, payer(TWO), 2 * payer(TWO))
    assert result.width > 5
    payoff, exercise = la.Swaption(0.08, 3, 6, 4, "payer", 10_000), la.Exercise(5.75, 12, opens=3)
    low, high = quick(
        MARKET, payoff, exercise, model, valuation=bounds_only(4096, 512), **options
    ).result.confidence_interval
    assert 0 < low < 492.3 and 495.7 < high < 2 * 495.7


def test_the_market_model_agrees_with_andersen_and_piterbarg_and_its_curve_risk_adds_up():
    curve = {"times": [1, 3.1, 4, 6, 7], "discount_factors": [1.025 ** (-4 * time) for time in (1, 3.1, 4, 6, 7)]}
    contract = la.LiborMarket(curve, 4, 0.2), la.Swaption(0.08, 3, 6, 4, "payer", 1e4), la.Exercise(5.75, 12, opens=3)
    result = quick(*contract, valuation=bounds_only(8_192, 256, greeks=True, outcomes=True)).result
    assert 492.3 < result.confidence_interval[0] < result.confidence_interval[1] < 495.7  # Table 19.5
    assert abs(result.time_stepping_bias.value) < 0.05
    assert sum(result.greeks["dv01"].value) == pytest.approx(1e-4 * result.greeks["rho"].value, rel=1e-3)
    caplet = 2_500 * ql.blackFormula(ql.Option.Call, 0.08, 0.1, 0.2 * 5.75**0.5, 1.025**-24)
    assert abs(result.europeans["value"][-1] - caplet) < 4 * result.europeans["stderr"][-1] < 0.03 * caplet


def test_a_caplets_vega_in_the_market_model_is_blacks():
    process = la.LiborMarket(4 * math.log(1.025), 4, [0.16, -0.12])
    contract = process, la.Swaption(0.1, 1, 1.25, 4, "receiver", 10_000), la.Exercise(1, 1)
    result = quick(*contract, epochs=3, valuation=bounds_only(greeks=True)).result
    black = ql.BlackCalculator(ql.PlainVanillaPayoff(ql.Option.Put, 0.1), 0.1, 0.2, 2_500 * 1.025**-5)
    assert_holds(result, black.value(), 0.1)
    assert abs(result.greeks["vega"].value - black.vega(1)) < 3 * result.greeks["vega"].stderr < 0.05 * black.vega(1)


def test_calendar_dates_with_notice_agree_with_quantlibs_finite_differences():
    periods = [ql.NullCalendar().advance(ql.Date(31, 8, 2027), 6 * k, ql.Months) for k in range(7)]
    dates = [start - 10 for start in periods[:-1]]
    option, handle = swaption_on_dates(zero_curve(*CURVE), 0.033, periods, dates, ql.Swap.Receiver)
    truth = 10_000 * valued(option, ql.FdHullWhiteSwaptionEngine(ql.HullWhite(handle, 0.03, 0.01), 1_000, 800))
    payoff = la.Swaption("3.3%", "2027-08-31", "2030-08-31", 2, "receiver", 10_000)
    exercise = la.Exercise(dates[-1].ISO(), [date.ISO() for date in dates], valuation_date=TODAY.ISO())
    result = quick(process_of(ONE), payoff, exercise).result
    assert_holds(result, truth, 0.3, error=0.01)
    assert not result.warnings


def maturities_and_warnings(start, end, frequency, maturity, dates, **exercise):
    exercise = la.Exercise(maturity, dates, valuation_date="2027-01-04", **exercise)
    problem = Problem(process_of(ONE), la.Swaption(0.03, start, end, frequency, "payer"), exercise)
    return 365 * np.array(problem.terms.observables[0].dates), problem.warnings


def test_the_periods_are_those_that_the_dates_imply():
    def days(*dates):
        return [(datetime.date.fromisoformat(date) - datetime.date(2027, 1, 4)).days for date in dates]

    seasoned, warnings = maturities_and_warnings("2025-11-30", "2027-12-01", 4, "2027-08-30", ["2027-02-26"])
    assert seasoned == pytest.approx(days("2027-02-28", "2027-05-30", "2027-08-30", "2027-12-01"))
    assert not warnings
    even, _ = maturities_and_warnings("2028-01-04", "2032-01-03", 1, 4, 4)
    assert even == pytest.approx([365, 730, 1095, 1460, 1825])
    # Even exercise dates stray to either side of the calendar's, and each must still enter its own period.
    counted, warnings = maturities_and_warnings("2028-01-04", "2033-01-04", 4, "2032-10-04", 20, opens="2028-01-04")
    notice = counted[:-1] - np.linspace(*days("2028-01-04", "2032-10-04"), 20)
    assert notice.min() > -1e-9 and notice.max() < 3 and not warnings


@pytest.mark.parametrize(
    ("maturity", "dates", "warning"),
    [
        ("2030-01-04", ["2028-01-04", "2029-01-04"], "1 exercise date(s) come after"),
        ("2029-01-04", ["2028-01-06"], "2 day(s)"),
    ],
)
def test_exercise_that_misses_a_period_is_warned_of(maturity, dates, warning):
    (found,) = maturities_and_warnings("2028-01-04", "2030-01-04", 1, maturity, dates)[1]
    assert warning in found


@pytest.mark.parametrize(
    "process", [process_of(ONE), la.LiborMarket({"times": CURVE[0], "zero_rates": CURVE[1]}, 1, 0.1)]
)
@pytest.mark.parametrize("maturity", [0, 2])
def test_a_swaption_that_is_exercised_today_has_its_swaps_value_and_risk(process, maturity):
    def swap(model):
        return 10_000 * (1 - model.discount(3) + 0.05 * sum(map(model.discount, (1, 2, 3))))

    contract = (
        process,
        la.Swaption(-0.05, 0, 3, 1, "payer", 10_000),
        la.Exercise(maturity, maturity or 1, at_start=True),
    )
    result, truths = quick(*contract, epochs=2, valuation=bounds_only(2_048, 64, greeks=True)).result, ONE.risks(swap)
    assert_holds(result, truths["value"], 0.05, error=1e-9)
    assert result.greeks["dv01"].value == pytest.approx(truths["dv01"], abs=1e-6)
    assert result.greeks["vega"].value == 0


def test_a_callable_bond_is_the_grids():
    dates = [1.0, 2.0, 3.0, 4.0, 5.0]
    contract = process_of(ONE), CallableBond(3.6, dates), la.Exercise(5, dates[1:], by="issuer")
    result = quick(*contract, valuation=bounds_only(32_768, greeks=True, outcomes=True)).result
    truths = ONE.risks(lambda model: model.callable_bond(3.6, dates, 2))
    assert_holds(result, truths["value"], 0.01)
    assert_risks(result, truths, 0.05)
    call, straight = result.outcomes["call_value"], ONE.callable_bond(3.6, dates, 6)
    assert abs(call["value"] - (straight - truths["value"])) < 3 * call["stderr"] < 0.1
    assert result.europeans is None


class Triggered(la.RatesPayoff):
    """Pays 4 a year and 100 at the end, or early once the price of the next year's bond is above a level."""

    maturities, payment_dates, memory_names = (1, 2, 3, 4), 3, ("coupons",)

    def update(self, bonds, memory, time):
        return memory + 1

    def ends(self, bonds, memory, time):
        return bonds[:, round(time)] > 0.97

    def cash_flow(self, bonds, memory, time):
        return 4 + 100 * self.ends(bonds, memory, time)

    def forward(self, bonds, memory, time):
        return torch.full_like(bonds[:, 0], 100)


def test_a_payoff_that_jumps_and_ends_by_itself_has_its_curve_risk():
    def value(model):
        def rule(index, bonds, held):
            excess = bonds(index + 2) / bonds(index + 1) - 0.97
            ends = np.clip(0.5 + excess / np.abs(np.gradient(excess)), 0, 1) if index < 2 else 1
            return (4 + 100 * ends) * bonds(index + 1) + (1 - ends) * held

        return model.value([1, 2, 3], rule)

    contract = process_of(ONE), Triggered(), la.Exercise(3, 1)
    la.check(*contract)
    result, truths = quick(*contract, valuation=bounds_only(65_536, greeks=True)).result, ONE.risks(value)
    assert_holds(result, truths["value"], 0.01)
    assert_risks(result, truths, 0.3)


def test_the_boundary_is_the_rate_that_parts_holding_from_exercise():
    rates = torch.tensor([5.0, 1, 4, 2, 3])
    assert parting_level(rates, rates > 3) == 3.5
    assert parting_level(rates, rates < 2) == 1.5
    assert math.isnan(parting_level(rates, rates > 9))


@pytest.mark.parametrize(
    ("process", "payoff", "exercise", "message"),
    [
        (MARKET, la.Put(1), YEARLY, "payoff: Put pays on the spots.*LiborMarket"),
        (process_of(ONE), la.WorstOfNote(1, 4), YEARLY, "payoff: WorstOfNote pays on the spots.*HullWhite"),
        (la.BlackScholes(1, 0.03, 0.2), PAYER, YEARLY, "payoff: Swaption pays on interest rates.*BlackScholes"),
        (MARKET, PAYER, la.Exercise(4, 4, by="issuer"), "exercise.by"),
        (MARKET, PAYER, la.Exercise(4, 8, american=True), "exercise.american"),
        (MARKET, PAYER, la.Exercise(4.5, 1), "nothing to enter"),
        (MARKET, la.Swaption(0.1, "2028-01-04", 5, 1, "payer"), YEARLY, "payoff.start: .*valuation_date"),
    ],
)
def test_a_contract_that_does_not_fit_is_refused(process, payoff, exercise, message):
    with pytest.raises(la.InputError, match=message):
        la.check(process, payoff, exercise)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ((4, 1, 5, 1, "payer"), "write 0.04 or 4%"),
        ((0.04, 5, 1, 1, "payer"), "payoff.end: 1 is not after"),
        ((0.04, 1, 5.3, 2, "payer"), "8.6 periods"),
        ((0.04, 1, 5, 0.5, "payer"), "payoff.frequency"),
        ((0.04, 1, 5, 1, "pay"), "payer"),
        ((0.04, 1, 5, 1, "payer", -1), "payoff.notional"),
    ],
)
def test_bad_terms_are_refused(terms, message):
    with pytest.raises(la.InputError, match=message):
        la.Swaption(*terms)
