"""What a term sheet may say, what it may not, and what it is warned of."""

import pytest
import yaml
from benchmarks import fuzz
from helpers import ROOT

import lightning_amer as la
from lightning_amer.configuration import building, config
from lightning_amer.problem.presimulation import sample_states
from lightning_amer.problem.problem import Problem

SHARE, RATES = la.BlackScholes(100, 0.03, 0.2), la.HullWhite(0.03, 0.03, 0.01)
TODAY = la.Exercise(valuation_date="2027-01-04")


def problem_of(text, model=SHARE):
    """Return the problem of a sheet's arguments in YAML, or of its events alone."""
    given = config.parse_yaml(f"payoff: {text}", "sheet")["payoff"]
    return Problem(model, la.TermSheet(**given) if isinstance(given, dict) else la.TermSheet(given), TODAY)


def run(statements, model=SHARE):
    sheet = la.TermSheet([{"dates": [1], "do": statements}], {"coupon": 2}, {"count": 0})
    problem = Problem(model, sheet, TODAY)
    return [problem.stage(state, step) for step, state in enumerate(sample_states(problem, most=8))][-1]


@pytest.mark.parametrize(
    ("statements", "line", "says"),
    [
        ("pay(1)\npay(coupn)", 2, "did you mean coupon?"),
        ("if spot() > 1:\n    x = 1\npay(x)", 3, "x may be read before it is set"),
        ("pay(1)\n\npay(coupon / count)", 3, "a division gives no number at 1 years"),
        ("pay(log(spot() - 1000))", 1, "log gives no number"),
        ("coupon = 1\npay(1)", 1, "never change"),
        ("pay(maximum(1, 2))", 1, "there is no function maximum"),
        ("pay(5%)", 1, "Write a percentage as a number"),
        ("pay(spot() ^ 2)", 1, "Write a power as **"),
        ("pay(min(spot(), 10,500))", 1, "a comma stands within digits"),
        ("pay(time > 2027-12-15)", 1, "read as a subtraction"),
        ("stop()\npay(100)", 2, "nothing after stop()"),
        ("for k in (1, 2):\n    pay(k)", 1, "A statement is an assignment"),
        ("pay(spot().real)", 1, "An expression has numbers"),
        ('pay(spot("B"))', 1, "no asset 'B'"),
        (f"pay({'-' * 60}1)", 1, "limit of 50"),
        (f"pay({'x' * 101})", 1, "limit of 100"),
    ],
)
def test_a_fault_is_named_with_its_event_and_line(statements, line, says):
    with pytest.raises(la.InputError) as caught:
        run(statements)
    assert caught.value.field == f"payoff.events[0].do, line {line}" and says in caught.value.problem


def test_python_runs_none_of_it(tmp_path):
    for statements in (f"pay(open({str(tmp_path / 'x')!r}, 'w'))", "import os", "pay(__import__)"):
        with pytest.raises(la.InputError):
            run(statements)
    assert not list(tmp_path.iterdir())


def test_a_guarded_division_is_no_fault():
    assert run("pay(coupon / count if count else 7)").cash[0] == pytest.approx(7 * 0.970446)


def test_a_model_of_rates_has_no_spots():
    with pytest.raises(la.InputError, match="HullWhite has no assets"):
        run("pay(spot())", RATES)


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("[{dates: [1], do: pay(1), holder_may: 1}]", "just one of do"),
        ("[{dates: 4, do: pay(1)}]", "runs to exercise.maturity"),
        ("[{dates: [1], do: x = 1}]", "nothing is ever paid"),
        ("[{dates: [1], holder_may: 102%}]", "would be read as 1.02"),
        ("[{dates: [1], do: pay(1), paid_on: [0.5]}]", "before the date that fixes it"),
        ("[{dates: [1, 2], do: pay(accrual())}]", "give the event a start"),
        ("{events: [{dates: [1, 2], do: pay(c)}], terms: {c: [1, 2, 3]}}", "3 items for the event's 2 dates"),
        ("{events: [{dates: [1, 2], do: pay(c)}], terms: {c: [null, 2]}}", "never reached"),
        ("{events: [{dates: [1], do: pay(c)}], terms: {c: {2028-01-04: 2}}}", "as {times, values}"),
        ("{events: [{dates: [2026-12-01], do: x = spot()}, {dates: [1], do: pay(x)}], state: {x: 0}}", "2026-12-01"),
        ("{events: [{dates: [2027-01-01], do: pay(spot()), payment_lag: 9}], known: {date: 2027-01-02}}", "still due"),
    ],
)
def test_events_that_leave_a_doubt_are_refused(text, says):
    with pytest.raises(la.InputError) as caught:
        problem_of(text)
    assert says in str(caught.value)


COUPONS = "{dates: [2027-04-06, 2027-07-06], do: pay(2)}"


@pytest.mark.parametrize(
    ("text", "model", "says"),
    [
        (f"[{COUPONS}, {{dates: [2027-04-04], issuer_may: 100}}]", SHARE, "comes just before"),
        (f"[{COUPONS}, {{dates: [2027-07-04], do: [pay(100), stop()]}}]", SHARE, "comes just before"),
        (f"[{COUPONS}, {{dates: 2027-03-06, paid_on: 2027-04-06, issuer_may: 100}}]", SHARE, "with its notice"),
        (f"[{COUPONS}, {{dates: [2027-07-06], holder_may: 100}}]", SHARE, "on top of"),
        (f"[{COUPONS}, {{dates: [0.1], do: pay(1)}}]", SHARE, "count from the valuation date"),
        (
            "{events: [{dates: [2027-07-06], do: pay(c)}], terms: {c: {times: [2027-07-04, 2Y], values: [1, 2]}}}",
            SHARE,
            "changes just before",
        ),
        ("{events: [{dates: [1], do: pay(spot() < level)}], terms: {level: 70%}}", SHARE, "100 today, against 0.7"),
        ("[{dates: [1], do: 'pay(max(swap_rate(5) - 3, 0))'}]", RATES, "which is 300%"),
        ("[{dates: [1], start: 0, do: 'pay(rate(\"SOFR\") * accrual())'}]", RATES, "in arrears"),
        ("[{dates: [0.4, 0.75], do: pay(discount(0.25))}]", la.LiborMarket(0.03, 1, 0.2), "stopped moving"),
        ("{events: [{dates: [1], do: pay(1)}], terms: {spare: 1}}", SHARE, "spare is not used"),
    ],
)
def test_a_likely_slip_gets_a_warning(text, model, says):
    assert says in " ".join(problem_of(text, model).warnings)


def test_a_lag_counts_the_business_days_of_its_schedule():
    schedule = "{start: 2027-01-08, end: 2027-07-09, tenor: 26W, calendar: TARGET}"  # a Friday
    (date,) = problem_of(f"[{{dates: {schedule}, do: pay(1), payment_lag: 2}}]").listed_events()
    assert (date["paid"][0] - date["time"]) * 365 == pytest.approx(4)


@pytest.mark.parametrize("path", sorted((ROOT / "configs" / "term_sheets").glob("*.yaml")), ids=lambda path: path.stem)
def test_an_example_is_short_and_gets_no_warning(path):
    assert len(path.read_text().splitlines()) < 25 and yaml.safe_load(path.read_text())["payoff"]["events"]
    assert not Problem(**building.contract(config.Arguments([f"--config={path}"]).settings)).warnings


def test_damaged_sheets_are_taken_or_clearly_refused():
    assert 5 < sum(map(fuzz.is_taken, range(250))) < 125
