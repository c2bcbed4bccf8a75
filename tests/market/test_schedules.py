"""Calendars, schedules and tenors, for every product."""

import datetime
import math
import re
import subprocess
import sys

import pytest
import QuantLib as ql
from helpers import assert_holds, bounds_only, quick

import lightning_amer as la
from lightning_amer.inputs import values
from lightning_amer.market.calendars import Calendar
from lightning_amer.market.schedules import schedule_dates
from lightning_amer.problem.problem import Problem

TODAY = datetime.date(2027, 1, 4)
SHARE = la.BlackScholes(100, 0.03, 0.2)
QUARTERS = {"start": "2027-01-04", "end": "2028-01-02", "tenor": "3M", "calendar": "NYSE"}


@pytest.mark.parametrize(
    ("tenor", "days", "years"),
    [
        ("3M", 90, 0.25),
        ("1 Mo", 31, 1 / 12),
        ("10Y", 3653, 10),
        ("2 wk", 14, 14 / 365),
        ("1y6m", 547, 1.5),
        ("ON", 1, 1 / 365),
    ],
)
def test_a_tenor_runs_from_the_valuation_date(tenor, days, years):
    assert values.years(tenor, "time", TODAY) == days / 365
    assert values.years(tenor, "time", None) == pytest.approx(years)


@pytest.mark.parametrize(
    ("changes", "dates"),
    [
        ({}, ["2027-04-02", "2027-07-02", "2027-10-04", "2028-01-03"]),
        ({"calendar": None}, ["2027-04-02", "2027-07-02", "2027-10-02", "2028-01-02"]),
        ({"convention": "Preceding", "stub": "long first"}, ["2027-07-02", "2027-10-01", "2027-12-31"]),
        ({"stub": "short_last"}, ["2027-04-05", "2027-07-06", "2027-10-04", "2028-01-03"]),
        ({"calendar": ["NYSE", "UnitedKingdom"]}, ["2027-04-02", "2027-07-02", "2027-10-04", "2028-01-04"]),
        (
            {"start": "2027-02-28", "end": "2027-11-30", "end_of_month": True},
            ["2027-05-28", "2027-08-31", "2027-11-30"],
        ),
        ({"start": 0, "end": "6M"}, ["2027-04-05", "2027-07-06"]),
        ({"start": "2027-01-14", "end": "2027-01-20", "tenor": "1D"}, ["2027-01-15", "2027-01-19", "2027-01-20"]),
        ({"end": "2027-07-04", "include_start": True}, ["2027-01-04", "2027-04-05", "2027-07-06"]),
        (
            {"start": "2027-01-15", "end": "2027-01-19", "tenor": "1D", "include_start": True},
            ["2027-01-15", "2027-01-19"],
        ),
        ({"start": "2027-01-18", "end": "2027-01-19", "tenor": "1D", "include_start": True}, ["2027-01-19"]),
        ({"start": 0.5, "end": 1, "calendar": None, "include_start": True}, [0.5, 0.75, 1]),
    ],
)
def test_a_schedule_gives_the_adjusted_end_of_each_period(changes, dates):
    assert schedule_dates(QUARTERS | changes, "dates", TODAY) == dates


def test_a_schedule_in_years_rolls_back_from_its_end():
    assert la.Exercise(dates={"start": 0, "end": 1.1, "tenor": "6M"}).times == pytest.approx([0.1, 0.6, 1.1])


@pytest.mark.parametrize(
    "payoff",
    [
        lambda dates: la.AsianPut(100, dates),
        lambda dates: la.KnockOut(la.Put(100), 80, observations=dates),
        lambda dates: la.WorstOfNote(2, dates, start=QUARTERS["start"]),
    ],
)
def test_a_schedule_serves_as_a_list_of_dates_and_is_stored_as_one(payoff):
    dates = schedule_dates(QUARTERS, "dates", TODAY)
    by_schedule, by_list = (
        Problem(SHARE, payoff(given), la.Exercise(dates=given, valuation_date=TODAY.isoformat()))
        for given in (QUARTERS, dates)
    )
    assert by_schedule.spec() == by_list.spec() and by_schedule.maturity == 364 / 365


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"calendar": "Targt"}, "dates.calendar: 'Targt' is unknown; did you mean TARGET.*NYSE, SOFR"),
        ({"convention": "next"}, "dates.convention: .*modified_following, following"),
        ({"stub": "front"}, "dates.stub: .*short_first, long_first"),
        ({"tenor": 3}, "dates.tenor: expected a tenor such as"),
        ({"calendar": None, "convention": "following"}, "adjusts nothing without dates.calendar"),
        ({"end": "2026-01-01"}, "dates.end: 2026-01-01 is not after"),
        ({"start": 0.5, "end": 2}, "dates.calendar: it needs start and end as dates"),
        ({"include_start": "first"}, "dates.include_start: "),
        ({"frequency": 4}, "dates.frequency: unknown key"),
    ],
)
def test_a_bad_schedule_names_the_field_and_the_choices(changes, message):
    with pytest.raises(la.InputError, match=message):
        schedule_dates(QUARTERS | changes, "dates", TODAY)


GAS = la.MeanReverting(34, 0.03, 8, 0.6)
WEEK = {"start": "2027-03-01", "end": "2027-03-07", "tenor": "1D"}
SWING = la.Swing(30, [0, 100], [0, 700], taken=0)


def test_a_swing_with_its_first_day_is_worth_a_call_on_each_day():
    exercise = la.Exercise(dates=WEEK | {"include_start": True}, valuation_date="2027-02-15")
    times = [days / 365 for days in range(14, 21)]
    deviations = [0.6 * math.sqrt(-math.expm1(-16 * time) / 16) for time in times]
    calls = [
        ql.blackFormula(ql.Option.Call, 30, 34, each, math.exp(-0.03 * t))
        for t, each in zip(times, deviations, strict=True)
    ]
    result = quick(GAS, SWING, exercise, epochs=1, valuation=bounds_only(4_096, 128)).result
    assert_holds(result, 100 * sum(calls), 20)
    assert not result.warnings


@pytest.mark.parametrize(
    ("payoff", "dates", "others", "words"),
    [
        (SWING, WEEK, {}, "leaves out its start, 2027-03-01, so its first date is 2027-03-02"),
        (SWING, WEEK | {"end": "2027-03-29", "tenor": "1W"}, {}, "its first date is 2027-03-08"),
        (SWING, WEEK, {"valuation_date": "2027-03-01"}, "leaves out its start"),
        (la.Forward(30), WEEK | {"end": "2027-03-29", "tenor": "1W"}, {"rights": 2}, "leaves out its start"),
        (la.Put(30), WEEK, {}, "exercise.dates.include_start"),
        (la.AsianPut(30, WEEK), ["2027-03-07"], {}, "payoff.observations.include_start"),
        (SWING, WEEK | {"include_start": True}, {"at_start": True}, "adds a delivery on the valuation date"),
        (SWING, WEEK | {"include_start": False}, {}, None),
        (SWING, WEEK, {"valuation_date": "2027-03-01", "at_start": True}, None),
        (SWING, WEEK, {"valuation_date": "2027-03-03"}, None),
        (SWING, WEEK | {"start": "2027-02-28", "calendar": "TARGET"}, {}, None),
        (la.Put(30), WEEK | {"end": "2027-03-29", "tenor": "1W"}, {}, None),
    ],
)
def test_a_start_that_is_likely_meant_as_a_date_is_warned_of(payoff, dates, others, words):
    warnings = Problem(GAS, payoff, la.Exercise(dates=dates, **{"valuation_date": "2027-02-15"} | others)).warnings
    assert [words in each for each in warnings] == ([True] if words else [])


def holiday_warnings(calendar):
    swap = la.Swap(0.03, "2061-01-06", "2062-01-06", 1, "payer", calendar=calendar)
    return Problem(la.HullWhite(0.03, 0.03, 0.01), swap, la.Exercise(valuation_date="2061-01-04")).warnings


@pytest.mark.parametrize("name", ["China", "India", "HongKong", "SouthKorea"])
def test_a_holiday_table_that_ends_before_the_contract_is_warned_of(name):
    (warning,) = holiday_warnings(["TARGET", name])
    last = int(re.search(rf"payoff.calendar: QuantLib lists the holidays of {name} only up to (\d+)", warning)[1])
    listed, bare = (
        len(getattr(ql, name)().holidayList(ql.Date(1, 1, y), ql.Date(31, 12, y))) for y in (last, last + 1)
    )
    assert listed > bare + 3


def test_holidays_that_follow_rules_or_that_were_added_need_no_warning():
    assert not holiday_warnings(["TARGET", "NYSE", "UnitedKingdom", "Japan", "Sweden"])
    assert not holiday_warnings({"name": "China", "holidays": ["2061-01-21", "2062-02-09"]})
    assert "in 2062 and later" in holiday_warnings({"name": "China", "holidays": ["2061-01-21"]})[0]


def test_a_schedules_holiday_table_is_checked_too():
    dates = {"start": "2061-01-04", "end": "2062-01-04", "tenor": "3M", "calendar": "HongKong"}
    warnings = Problem(SHARE, la.AsianPut(100, dates), la.Exercise(dates=dates, valuation_date="2061-01-04")).warnings
    assert [each.partition(":")[0] for each in warnings] == ["exercise.dates.calendar", "payoff.observations.calendar"]


def test_a_payoff_with_no_dates_of_its_own_needs_them():
    with pytest.raises(la.InputError, match="exercise.dates: Put has no dates of its own"):
        Problem(SHARE, la.Put(100), la.Exercise(1))


@pytest.mark.parametrize("name", ["TARGET", "China.IB", "Israel", ["Japan", "Canada.TSX"]])
def test_a_pinned_calendar_has_the_same_business_days(name):
    last, named = datetime.date(2029, 1, 4), Calendar(name, "calendar")
    first = datetime.date(2023, 1, 4)
    assert Calendar(named.pinned(first, last), "calendar").business_days(first, last) == named.business_days(
        first, last
    )


def test_holidays_of_ones_own_change_no_other_calendar():
    day = datetime.date(2027, 3, 10)
    assert Calendar({"name": "TARGET", "holidays": ["2027-03-10"]}, "calendar").adjusted(day) == day.replace(day=11)
    assert ql.TARGET().isBusinessDay(ql.Date(10, 3, 2027))


def test_a_stored_trade_keeps_its_dates_when_the_holiday_table_changes():
    terms = la.HullWhite(0.03, 0.03, 0.01), la.Swaption(0.03, "2028-01-06", "2030-01-06", 1, "payer", calendar="TARGET")
    exercise, holiday = la.Exercise(valuation_date="2027-01-04"), ql.Date(8, 1, 2029)
    before = Problem(*terms, exercise)
    ql.TARGET().addHoliday(holiday)
    try:
        stored, afresh = Problem.from_spec(before.spec(), 1), Problem(*terms, exercise)
    finally:
        ql.TARGET().removeHoliday(holiday)
    assert stored.spec() == before.spec() and stored.periods() == before.periods()
    assert [each.periods()["fixed"][1]["start"] for each in (stored, afresh)] == ["2029-01-08", "2029-01-09"]


def test_quantlib_is_loaded_only_for_dates():
    script = (
        "import sys, lightning_amer.contracts.rates.swaption; print(any('_QuantLib' in name for name in sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\n"
