"""Which of a forward curve's prices a delivery gets."""

import pytest

import lightning_amer as la
from lightning_amer.inputs import specs
from lightning_amer.problem.problem import Problem

MONTHS = {"times": ["Sep-27", "Oct-27"], "values": [70, 100]}
DAYS = {"times": ["2027-09-29", "2027-09-30", "2027-10-01"], "values": [60, 70, 100]}
HOURS = {"times": ["2027-09-29T23:00", "2027-09-30", "2027-09-30T01:00"], "values": [60, 70, 100]}


def problem_of(forward, dates, today="2027-09-28", payoff=None):
    exercise = la.Exercise(dates[-1], dates, valuation_date=today)
    return Problem(la.MeanReverting(forward, 0, 50, 0), payoff or la.Call(50), exercise)


@pytest.mark.parametrize(
    ("forward", "today", "delivery", "price"),
    [
        *(
            (forward, today, delivery, price)
            for forward in (MONTHS, DAYS)
            for today in ("2027-09-28", "2027-09-28T17:30")
            for delivery, price in [
                ("2027-09-30", 70),
                ("2027-09-30T06:00", 70),
                ("2027-09-30T23:59", 70),
                ("2027-10-01", 100),
                ("2027-10-01T00:01", 100),
            ]
        ),
        (MONTHS, "2027-09-30T09:00", "2027-09-30T23:00", 70),
        (MONTHS, "2027-09-28T09:00+02:00", "2027-09-30T21:30Z", 70),
        (MONTHS, "2027-09-28T09:00+02:00", "2027-09-30T22:30Z", 100),
        (DAYS, "2027-09-28", "2027-09-29T12:00", 60),
        (HOURS, "2027-09-28", "2027-09-30T00:30", 100),  # among hours, a bare date is midnight
    ],
)
def test_a_days_price_holds_until_midnight(forward, today, delivery, price):
    problem = problem_of(forward, [delivery], today)
    *_, last = problem.dynamics.walk(problem.start(1), lambda step: problem.start(1) * 0)
    assert last.crossed.item() == pytest.approx(price)


def test_a_curve_covers_the_whole_of_its_last_day():
    assert problem_of(MONTHS, ["2027-10-31T23:00"]).warnings == []
    assert "ends on 2027-10-31" in problem_of(MONTHS, ["2027-11-01T01:00"]).warnings[0]


@pytest.mark.parametrize(
    ("times", "start"),
    [
        (["Jun-27", "Jul-27"], "2027-06-01"),
        (["Jun-27"], "2027-06-01"),
        (["Q2-27", "Q3-27"], "2027-04-01"),
        (["2027-06-29", "2027-06-30"], "2027-06-29"),
    ],
)
def test_a_curve_that_starts_after_the_first_delivery_is_warned_of(times, start):
    forward = {"times": times, "values": [30] * len(times)}
    assert problem_of(forward, [start, "2027-06-30"], "2027-01-04").warnings == []
    early = [
        problem_of(forward, ["2027-03-31T23:00", "2027-06-30"], "2027-01-04"),
        problem_of(forward, ["2027-06-30"], "2027-01-04", la.AsianCall(30, ["2027-03-31", "2027-06-30"])),
    ]
    for problem in early:
        (warning,) = problem.warnings
        assert f"starts on {start}, but the contract needs a price on 2027-03-31" in warning


@pytest.mark.parametrize(
    "times",
    [["06/2027", "Q3-27"], ["2027/6", "3Q27"], ["JUN 27", "2027Q3"], ["June 2027", "Q3 2027"]],
)
def test_a_quarters_price_holds_for_each_of_its_months(times):
    process = la.MeanReverting({"times": times, "values": [30, 33]}, 0, 4, 0.5)
    ends = ["2027-06-30", "2027-07-31", "2027-08-31", "2027-09-30"]
    assert specs.arguments(process)["forward"] == {"times": ends, "values": [30, 33, 33, 33]}


@pytest.mark.parametrize(("times", "words"), [(["Jul-27", "Q3-27"], "overlap"), (["Q3-27", "Cal-28"], "no price")])
def test_periods_must_follow_one_another(times, words):
    with pytest.raises(la.InputError, match=words):
        la.MeanReverting({"times": times, "values": [30, 33]}, 0, 4, 0.5)
