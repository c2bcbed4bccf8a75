"""Callable and puttable bonds."""

import datetime
import math

import pytest
import QuantLib as ql
from benchmarks.random_booked import random_case
from helpers import assert_holds, bounds_only, quick
from oracles.booked import TODAY, Coupon, Market, Redemption, bond_value

import lightning_amer as la
from lightning_amer.inputs import specs
from lightning_amer.problem.problem import Problem

RATE = {"times": [1, 5, 10, 30], "zero_rates": [0.03, 0.034, 0.037, 0.039]}
MARKET, GRID = la.HullWhite(RATE, 0.03, 0.01), Market(*RATE.values(), [0.03], [0.01])
TERMS = {"coupon": 0.05, "start": "2024-05-15", "end": "2034-05-15", "frequency": 2, "day_count": "30/360"}
CALLS = [
    {"date": "2029-05-10", "price": 102},
    {"date": "2030-08-15", "price": 101},
    {"date": "2032-05-15", "price": 100},
]
OWN = la.Exercise(valuation_date="2027-01-04")
SCHEDULE = ql.MakeSchedule(ql.Date(15, 5, 2024), ql.Date(15, 5, 2034), ql.Period("6M"))
BOND = ql.FixedRateBond(0, 100, SCHEDULE, [0.05], ql.Thirty360(ql.Thirty360.BondBasis), ql.Unadjusted)


def true_value(calls, spread=0.0):
    days = [(ql.DateParser.parseISO(call["date"]), call["price"]) for call in calls]
    rights = [Redemption(day, day, day, price + BOND.accruedAmount(day)) for day, price in days]
    return bond_value(GRID, [*map(Coupon.of, BOND.cashflows()[:-1])], rights, False, spread)


def test_a_call_five_days_before_a_coupon_pays_the_accrued_interest():
    result = quick(MARKET, la.CallableBond(**TERMS, calls=CALLS), OWN).result
    assert true_value(CALLS) == pytest.approx(104.8673, abs=1e-4)
    assert_holds(result, 104.8673, 0.01)
    assert result.accrued == pytest.approx(BOND.accruedAmount(TODAY))
    assert result.clean_price == result.price - result.accrued


def test_a_puttable_bond_with_notice_and_a_spread():
    cases = map(random_case, range(1, 200, 5))
    case = next(each for each in cases if each.spread and specs.arguments(each.contract[1])["puts"])
    model = quick(*case.contract, valuation=bounds_only(outcomes=True))
    assert_holds(model.result, case.value(), 0.02)
    assert "chance of       put " in repr(model.result)
    last = model.result.periods["fixed"][-1]
    repaid = model.result.pricer.predict([[0.0]], last["end"]).value[0]  # in money of that day, whatever the spread
    assert repaid == pytest.approx(100 * (1 + last["rate"] * last["accrual"]), abs=0.05)


def test_a_window_is_open_on_every_day():
    days = [(datetime.date(2027, 5, 8) + datetime.timedelta(k)).isoformat() for k in range(12)]
    bond = la.CallableBond(**TERMS, calls=[{"start": days[0], "end": days[-1], "price": 108}])
    model = quick(MARKET, bond, OWN, epochs=20)
    assert model.result.contract["exercise"]["dates"] == days and not model.result.warnings
    assert_holds(model.result, true_value([{"date": day, "price": 108} for day in days]), 0.02)


@pytest.mark.parametrize(("tenor", "count", "warns"), [(None, 270, True), ("6M", 10, False), ("1M", 60, False)])
def test_a_long_window_is_thinned_out_with_a_warning_unless_it_has_a_tenor(tenor, count, warns):
    window = {"start": "2029-05-15", "end": "2034-05-15", "price": 100, "tenor": tenor}
    problem = Problem(MARKET, la.CallableBond(**TERMS, calls=[window]), OWN)
    assert len(problem.grid.dates) - 1 == pytest.approx(count, abs=2 * warns)
    assert ["every 1W, and not on every day" in each for each in problem.warnings] == [True] * warns


@pytest.mark.parametrize(
    ("terms", "today", "paid"),
    [
        ({}, "2027-01-04", "2027-01-04"),
        ({"notice_days": 30}, "2027-01-04", "2027-02-03"),
        ({"notice_days": 120}, "2027-01-04", "2027-05-04"),
        ({"notice_days": 2, "calendar": "TARGET", "convention": "unadjusted"}, "2027-01-08", "2027-01-12"),
    ],
)
@pytest.mark.parametrize("side", ["calls", "puts"])
@pytest.mark.parametrize("tenor", [None, "3M"])
def test_notice_can_be_given_today_in_a_window_that_is_open(side, tenor, terms, today, paid):
    window = {"start": "2025-01-01", "end": "2028-06-01", "price": 100, "tenor": tenor}
    problem = Problem(MARKET, la.CallableBond(**TERMS, **terms, **{side: [window]}), la.Exercise(valuation_date=today))
    days = (datetime.date.fromisoformat(paid) - datetime.date.fromisoformat(today)).days
    amount = 100 + BOND.accruedAmount(ql.DateParser.parseISO(paid))
    stage = problem.stage(problem.start(1), 0)
    assert problem.side * stage.rewards[0].item() == pytest.approx(amount * math.exp(-0.03 * days / 365), rel=1e-6)
    assert not any("notice" in each for each in problem.warnings)


def test_a_window_opens_on_the_next_business_day_if_today_is_none():
    window = {"start": "2025-01-01", "end": "2028-06-01", "price": 100, "tenor": "3M"}
    bond = la.CallableBond(**TERMS, calendar="TARGET", notice_days=2, calls=[window])
    assert Problem(MARKET, bond, la.Exercise(valuation_date="2027-01-09")).grid.dates[0] == 2 / 365


def test_a_bond_that_should_be_called_today_is_worth_the_call():
    window = {"start": "2025-01-01", "end": "2027-07-01", "price": 100, "tenor": "1M"}
    bond = la.CallableBond(0.07, "2015-01-01", "2029-01-01", 2, "30/360", calls=[window])
    result = quick(MARKET, bond, OWN, epochs=2, valuation=bounds_only(2_048, 128)).result
    assert_holds(result, 100 + 7 * 3 / 360, 0.01)
    assert "today           call;" in repr(result)


def test_the_option_adjusted_spreads_interval_holds_the_true_one():
    clean = true_value(CALLS, spread=0.0125) - BOND.accruedAmount(TODAY)
    bond = la.CallableBond(**TERMS, calls=CALLS, market_price=clean, notional=1e6)
    result = quick(MARKET, bond, OWN, epochs=6).result
    assert result.oas["low"] < 0.0125 < result.oas["high"] < result.oas["low"] + 2e-4
    assert_holds(result, 1e4 * 104.8673, 300)
    assert "OAS             [12" in repr(result)


def test_a_bond_without_calls_is_valued_today_and_its_spread_is_its_z_spread():
    clean = true_value([], spread=-0.004) - BOND.accruedAmount(TODAY)
    result = la.price(
        MARKET, la.CallableBond(**TERMS, calls=[{"date": "2026-05-15", "price": 101}], market_price=clean), OWN
    )
    assert_holds(result, true_value([]), 1e-3)
    assert result.oas["low"] < -0.004 < result.oas["high"] < result.oas["low"] + 1e-5


def test_a_price_that_no_spread_gives_costs_only_the_spread():
    result = la.price(MARKET, la.CallableBond(**TERMS | {"end": "2027-05-15"}, market_price=20), OWN)
    assert result.oas is None and "no single spread within 90%" in result.withheld["oas"]


@pytest.mark.parametrize(
    ("changes", "exercise", "message"),
    [
        ({"calls": CALLS, "puts": CALLS}, {"by": "issuer"}, "exercise.by: it is the holder who puts"),
        ({"calls": [{"date": "2029-05-15", "price": 1.02}]}, {}, "payoff.calls.price: 1.02 is no price per 100"),
        ({"market_price": 1010, "notional": 1000}, {}, "payoff.market_price: 1010 is no price per 100"),
        ({"calls": [{"date": "2035-05-15", "price": 100}]}, {}, "payoff.calls: 2035-05-15 is outside the bond's life"),
        ({"calls": [{"day": "2029-05-15", "price": 100}]}, {}, "payoff.calls.day: unknown key"),
        ({"calls": [{"date": 3, "price": 100}]}, {}, "payoff.calls: 3 is in years"),
        ({"calls": [CALLS[0], CALLS[0] | {"price": 99}]}, {}, "two prices"),
        ({"calls": [{"start": f"20{y}-01-01", "end": "2033-01-01", "price": 100} for y in (29, 30)]}, {}, "overlaps"),
        (
            {"calls": CALLS},
            {"dates": ["2029-06-01"]},
            "exercise.dates: payoff.calls has no price for a notice on 2029-06",
        ),
        ({"puts": CALLS}, {"by": "issuer"}, "exercise.by: it is the holder who puts"),
        ({"calls": CALLS}, {"american": True}, "exercise.american"),
        ({"coupon": 5}, {}, "payoff.coupon: 5 means 500%"),
        ({"end": "2026-05-15"}, {}, "has been repaid"),
    ],
)
def test_bad_terms_name_the_field(changes, exercise, message):
    with pytest.raises(la.InputError, match=message):
        Problem(MARKET, la.CallableBond(**TERMS | changes), la.Exercise(valuation_date="2027-01-04", **exercise))


def test_plain_act_act_is_warned_of_on_a_bond():
    (warning,) = Problem(MARKET, la.CallableBond(**TERMS | {"day_count": "ACT/ACT"}), OWN).warnings
    assert "ICMA" in warning


@pytest.mark.parametrize(
    ("terms", "stub", "accrual"),
    [
        (("2027-01-15", "2029-08-31", True), "long_first", 0.5 + 44 / 181 / 2),  # 0.62155, from 31 August 2026
        (("2027-01-15", "2029-08-31", False), "long_first", 0.5 + 44 / 181 / 2),
        (("2027-01-15", "2029-08-31", False), "short_first", 44 / 181 / 2),
        (("2026-07-15", "2029-02-28", True), "long_first", 0.5 + 47 / 184 / 2),
        (("2026-08-31", "2027-04-15", False), "long_last", 0.5 + 46 / 184 / 2),
        (("2027-02-28", "2027-10-15", True), "long_last", 0.5 + 45 / 182 / 2),
    ],
)
def test_an_icma_stub_at_a_months_end_accrues_over_the_regular_periods(terms, stub, accrual):
    start, end, end_of_month = terms
    bond = la.CallableBond(0.05, start, end, 2, "ACT/ACT ICMA", stub=stub, end_of_month=end_of_month)
    periods = Problem(MARKET, bond, OWN).periods()["fixed"]
    assert periods[0 if stub.endswith("first") else -1]["accrual"] == pytest.approx(accrual)


@pytest.mark.parametrize(("today", "accrual"), [("2027-02-01", 17 / 362), ("2027-03-10", 44 / 362 + 10 / 368)])
def test_interest_accrues_through_a_long_icma_stub_by_each_regular_period(today, accrual):
    bond = la.CallableBond(0.05, "2027-01-15", "2029-08-31", 2, "ACT/ACT ICMA", stub="long_first", end_of_month=True)
    assert Problem(MARKET, bond, la.Exercise(valuation_date=today)).quote.accrued == pytest.approx(5 * accrual)


def test_a_calendar_without_a_convention_is_warned_of_and_either_remedy_works():
    plain, unadjusted, adjusted = (
        Problem(MARKET, la.CallableBond(**TERMS, calendar="TARGET", convention=convention), OWN)
        for convention in (None, "unadjusted", "modified_following")
    )
    assert "accrues between adjusted dates" in plain.warnings[0] and not unadjusted.warnings + adjusted.warnings
    assert {each["accrual"] for each in unadjusted.periods()["fixed"]} == {0.5}
    assert adjusted.periods() == plain.periods() != unadjusted.periods()
