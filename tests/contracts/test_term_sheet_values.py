"""Term sheets against a plain interpreter, against formulas, and against the products that they restate."""

import datetime
import html
import math
import statistics

import numpy as np
import pytest
import torch
from benchmarks.random_sheets import TIMES, Writer
from helpers import ROOT, assert_covered, assert_holds, assert_within_errors, bounds_only, generator, quick
from oracles import lattice
from oracles.term_sheets import days

import lightning_amer as la
from lightning_amer.configuration import building, config
from lightning_amer.problem.problem import Problem
from lightning_amer.results import report

pytestmark = pytest.mark.usefixtures("small_side_samples")
PATHS, norm = 12, statistics.NormalDist()
SMALL = {"training": la.Training(2), "data": la.PathData(256, 10)}


def example(name):
    return building.contract(config.Arguments([f"--config={ROOT}/configs/term_sheets/{name}.yaml"]).settings)


def pair(spot=1.0, **others):
    return la.BlackScholes(spot, 0, 0.3, correlation=0.3, names=["A", "B"], **others)


def rights_of(problem, stage):
    """Return what the holder is paid if either party ends the contract, in the interpreter's terms."""
    found = {"holder": torch.full((PATHS,), -math.inf), "issuer": torch.full((PATHS,), math.inf)}
    return found | {turn.party: problem.rewards.side * turn.actions[-1].reward for turn in stage.turns}


@pytest.mark.parametrize("seed", range(40))
def test_a_random_sheet_does_on_each_path_what_python_would(seed):
    sheet = Writer(seed).sheet()
    problem = Problem(pair([1, 1]), la.TermSheet(**sheet), la.Exercise()).on_grid([0, *TIMES])
    noise = problem.dynamics.fresh_noise(PATHS, generator(seed))
    states = list(problem.dynamics.states(problem.start(PATHS, dtype=torch.float64), lambda k: noise(k).double()))
    stages = {time: problem.stage(state, k) for k, (time, state) in enumerate(zip(problem.times, states, strict=True))}
    states = dict(zip(problem.times, states, strict=True))
    for path in range(PATHS):
        for day in days(sheet, lambda time, path=path: states[time][path, :2].tolist()):
            stage = stages[day.time]
            paid = 0 if stage.cash is None else problem.rewards.side * stage.cash[path].item()
            assert paid == pytest.approx(day.paid, abs=1e-5)
            assert (stage.ends is not None and stage.ends[path].item()) == day.has_stopped
            if not day.has_stopped and day.time < 1:
                assert states[day.time][path, 2:5].tolist() == pytest.approx([*day.state.values()], abs=1e-5)
                rights = {party: each[path].item() for party, each in rights_of(problem, stage).items()}
                if problem.hints.moneyness_suggests_value or (not stage.turns and day.holder == -math.inf):
                    continue
                assert rights == pytest.approx({"holder": day.holder, "issuer": day.issuer}, abs=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_a_random_sheet_stands_where_its_fixings_have_left_it(seed):
    sheet, today = Writer(seed).sheet(), datetime.date(2027, 1, 4)
    dates = {time: str(today + datetime.timedelta(round(80 * time) - 55)) for time in TIMES}
    closes = dict(zip(TIMES, np.random.default_rng(seed).lognormal(0, 0.15, (8, 2)).tolist(), strict=True))
    for event in sheet["events"]:  # the interpreter's time does not age
        event |= {key: text.replace("time", "0.5") for key, text in event.items() if isinstance(text, str)}
    past = [day for day in days(sheet, closes.get) if dates[day.time] < str(today)]
    fixings = {name: {dates[time]: closes[time][k] for time in TIMES[:5]} for k, name in enumerate("AB")}
    events = [event | {"dates": [*map(dates.get, event["dates"])]} for event in sheet["events"]]
    contract = pair([1, 1], fixings=fixings), la.TermSheet(**sheet | {"events": events})
    problem = Problem(*contract, la.Exercise(valuation_date=str(today)))
    assert (problem.steps == 0) == any(day.has_stopped for day in past)
    if problem.steps and past:
        assert problem.start(1)[0, 2:5].tolist() == pytest.approx([*past[-1].state.values()], abs=1e-5)


@pytest.mark.parametrize(
    ("name", "value", "widest"), [("target_forward", -19.6654, 3), ("range_accrual", 101.4261, 0.7)]
)
def test_an_example_holds_its_value_on_a_grid(name, value, widest):
    result = la.price(**example(name), **SMALL, valuation=bounds_only(4_096, 128))
    assert_holds(result, value, widest)


def test_weekly_fixings_of_a_swap_rate_share_the_steps_of_the_networks():
    result = la.price(**example("swap_rate_accrual"), **SMALL, valuation=bounds_only(4_096, 128))
    assert_holds(result, 98.7188, 1)
    assert Problem(**example("swap_rate_accrual")).steps <= 40


@pytest.fixture(scope="module")
def put():
    sheet = la.TermSheet([{"dates": 4, "holder_may": "max(strike - spot(), 0)"}], {"strike": 40})
    valuation = bounds_only(greeks=True, outcomes=True)
    return quick(la.BlackScholes(36, 0.06, 0.2), sheet, la.Exercise(1), epochs=2, valuation=valuation)


def test_a_put_has_the_value_and_the_delta_of_the_lattice(put):
    def value(spot):
        return lattice.Lattice(lattice.put(40), spot, 0.06, 0.2, lattice.even_dates(1, 4)).value

    assert_holds(put.result, value(36), 0.01)
    assert_covered(put.result.greeks, {"delta": (value(36.1) - value(35.9)) / 0.2}, {"delta": 0.01})


def test_a_swaption_agrees_with_its_class():
    model, options = la.HullWhite(0.03, 0.03, 0.01), {**SMALL, "valuation": bounds_only(4_096, 128)}
    right = {"dates": [1, 2, 3], "holder_may": "1e4 * max(annuity(years) * (swap_rate(years) - 0.03), 0)"}
    own = la.price(model, la.Swaption(0.03, 1, 4, 1, "payer", 1e4), la.Exercise(3, 3), **options)
    assert_holds(
        la.price(model, la.TermSheet([right], {"years": [3, 2, 1]}), la.Exercise(), **options), own.price, 1, own.width
    )


def test_a_caplet_that_is_paid_later_has_its_formula():
    """It is a put on a bond, whose price Hull and White give."""
    reversion, strike = 0.05, 1 / 1.03
    deviation = 0.01 * -math.expm1(-reversion) / reversion * math.sqrt(-math.expm1(-4 * reversion) / (2 * reversion))
    high = math.log(math.exp(-0.03) / strike) / deviation + deviation / 2
    truth = 1e4 / strike * (strike * math.exp(-0.06) * norm.cdf(deviation - high) - math.exp(-0.09) * norm.cdf(-high))
    caplet = la.TermSheet([{"dates": [2], "do": "pay(1e4 * max(swap_rate(1) - 0.03, 0))", "paid_on": [3]}])
    result = la.price(
        la.HullWhite(0.03, reversion, 0.01), caplet, la.Exercise(), **SMALL, valuation=bounds_only(4_096, 128)
    )
    assert_holds(result, truth, 1)


def test_a_state_that_hardly_ever_differs_does_not_widen_the_interval():
    events = [
        {"dates": [1 / 365, 2 / 365], "do": "count += spot() > 90"},
        {"dates": [2 / 365], "do": "pay(count)\ntotal += count\ncount = 0\nif total >= 99:\n    stop()"},
        {"dates": [1 / 365], "issuer_may": 200},
        {"dates": [7 / 365], "do": "pay(100)"},
    ]
    sheet = la.TermSheet(events, state={"count": 1, "total": 3})
    result = la.price(la.BlackScholes(99.5, 0, 0.25), sheet, la.Exercise(), **SMALL, valuation=bounds_only(512, 64))
    assert_holds(result, 103, 0.1, 1e-4)


def test_the_timetable_has_each_expected_payment_and_the_text_stays_text():
    statements = "if spot() > 100:  # <script>&\n    pay(10)\n    stop()"
    sheet = la.TermSheet([{"dates": [1], "do": statements}, {"dates": [2], "do": "pay(1)"}])
    valuation = bounds_only(4_096, 128, outcomes=True)
    model = quick(la.BlackScholes(100, 0.02, 0.2), sheet, la.Exercise(), epochs=1, valuation=valuation)
    assert "stop" in repr(model.result) and "exercise" not in repr(model.result).split("chance of")[1]
    expected = model.result.timetable["expected_payment"]
    assert_within_errors(expected["value"], expected["stderr"], [5, 0.5], 0.1)  # the median spot stays at 100
    page = report.page(model.result, {}, model.problem)
    assert "<script>&" not in page and "<script>&" in html.unescape(page)


def test_a_saved_sheet_gives_the_lattices_value_on_a_later_day(put, tmp_path):
    put.result.pricer.save(tmp_path / "put.ckpt")
    later = lattice.Lattice(lattice.put(40), 42, 0.06, 0.2, lattice.even_dates(0.5, 2)).value
    assert la.load(tmp_path / "put.ckpt").predict([42], 0.5).value == pytest.approx(later, abs=0.01)


def test_what_is_fixed_stays_in_the_exposure_until_it_is_paid():
    sheet = la.TermSheet([{"dates": [0.5], "do": "pay(spot())", "paid_on": [1]}])
    options = {"valuation": bounds_only(2_048, 64), **SMALL}
    found = la.exposure(la.BlackScholes(100, 0, 0.2), [la.Trade(sheet, la.Exercise())], [0.25, 0.75, 1.25], **options)
    rows = found.to_frame()[:3]
    assert (rows["epe_low"] <= [100, 100, 0]).all() and (rows["epe_high"] >= [100, 100, 0]).all()
    assert (rows["epe_high"] - rows["epe_low"]).max() < 1


def test_an_audit_finds_what_never_exercising_gives_up():
    sheet = la.TermSheet([{"dates": 4, "holder_may": "max(40 - spot(), 0)"}])
    best, held = (lattice.Lattice(lattice.put(40), 36, 0.06, 0.2, lattice.even_dates(1, n)).value for n in (4, 1))
    options = {**SMALL, "valuation": la.Valuation(2_048, 64, confidence=0.9999)}
    found = la.audit(la.BlackScholes(36, 0.06, 0.2), sheet, la.Exercise(1), lambda spots, _: spots[:, 0] < 0, **options)
    shortfall = found.to_dict()["shortfall"]
    assert shortfall["low"] <= best - held <= shortfall["high"] < shortfall["low"] + 0.2
