"""Contracts in which both sides decide, against grids."""

import dataclasses
import math

import pytest
import torch
from benchmarks.random_decisions import on_a_share, random_case
from helpers import METHODS, assert_covered, assert_holds, bounds_only, generator, put_contract, quick, untrained
from oracles import games
from oracles import lattice as exact
from own_payoffs import GamePut

import lightning_amer as la
from lightning_amer.kernel.recursion import MAXIMISER, MINIMISER, NOBODY, first_value
from lightning_amer.networks.valuing import policy_of, whole_paths
from lightning_amer.problem.problem import Problem

GRID = games.ConvertibleGrid(
    40, 0.04, 0.3, 0.02, 3, 6, 2, 0.04, 2.4, dict.fromkeys((3, 4, 5), 104), {2: 101}, hazard=0.03, recovery=0.4
)
SHARE = la.BlackScholes(100, 0.05, 0.2)
BOND = {"coupon": 0.04, "start": 0, "end": 2, "frequency": 2, "conversion_ratio": 1}


def game_put(spot, dates=6, today=False):
    contract = la.BlackScholes(spot, 0.06, 0.4), GamePut(100, 5), la.Exercise(0.5, dates, at_start=today)
    return contract, games.game_put(spot, 100, 5, 0.06, 0.4, exact.even_dates(0.5, dates), today)


def test_the_grids_give_the_reference_values():
    values = [game_put(spot, 50, today=True)[1] for spot in (80, 90, 110, 120)]
    assert values == pytest.approx([20.8330, 12.8631, 4.0612, 2.8244], abs=1e-4)
    bond = games.ConvertibleGrid(100, 0.05, 0.2, 0, 5, 60, 6, 0.08, 1, dict.fromkeys(range(24, 60), 110), {36: 105})
    assert dataclasses.replace(bond, hazard=0.02).solved()["value"] == pytest.approx(122.924, abs=5e-4)


@pytest.mark.parametrize("model", METHODS)
def test_a_put_that_its_writer_may_cancel_holds_the_grids_value(model):
    contract, truth = game_put(92)
    assert_holds(quick(*contract, model, epochs=4).result, truth, 0.04)


@pytest.mark.parametrize("kind", ["game_put", "convertible", "bond"])
def test_untrained_networks_still_enclose_the_value_from_both_sides(kind):
    case = random_case(kind, 1)
    result, truth = untrained(case.contract), case.truths()["value"]
    assert result.lower_bound.value < truth < result.upper_bound.value < result.lower_bound.value + truth


def test_each_path_has_the_policies_value_between_its_two_bounds():
    solution = la.MethodII(*game_put(92)[0], network=la.Network(features=False)).solution
    with torch.no_grad():
        paths = whole_paths(policy_of(solution), 512, generator())
    low, played, high = (first_value(paths, hindsight) for hindsight in (MINIMISER, NOBODY, MAXIMISER))
    assert (low <= played).all() and (played <= high).all()
    assert (low < played).any() and (played < high).any()


def test_a_game_with_no_call_is_the_option():
    process, _, exercise = put_contract()
    result = quick(process, GamePut(40, math.inf), exercise, epochs=4).result
    assert_holds(result, exact.Lattice(exact.put(40), 36, 0.06, 0.2, exact.even_dates(1, 4)).value, 0.01)


@pytest.mark.parametrize(("spot", "action", "price"), [(100, "call", 5), (60, "exercise", 40)])
def test_a_game_that_ends_today_says_who_ends_it(spot, action, price):
    result = quick(*game_put(spot, 3, today=True)[0], epochs=1, valuation=bounds_only(2_048, 128)).result
    assert_holds(result, price, 0.1)
    assert result.decision_today["action"] == action


def test_a_convertibles_price_greeks_and_chances_are_the_grids():
    case = on_a_share(GRID)
    result = quick(*case.contract, epochs=6, valuation=la.Valuation(32_768, 512, by_asset=False)).result
    truths = case.truths()
    assert_holds(result, truths["value"], 0.04)
    assert (result.bond_floor, result.parity) == pytest.approx((truths["floor"], 96))
    greeks = {name: truths[name] for name in ("delta", "gamma", "vega", "rho")}
    assert_covered(result.greeks, greeks, {"delta": 0.01, "vega": 1.5, "rho": 6})
    for name in ("exercise", "call", "put", "default"):
        value, error = result.outcomes[name]["total"].values()
        assert abs(value - truths[name]) < 3 * error < 0.06, name
    assert result.pricer.predict([[40.0]]).shares[0, 0] == pytest.approx(truths["delta"], rel=0.05)


def test_a_trigger_holds_the_call_back():
    soft = dataclasses.replace(GRID, trigger=56)
    truth = soft.solved()["value"]
    assert truth > GRID.solved()["value"] + 1
    assert_holds(quick(*on_a_share(soft).contract, epochs=4).result, truth, 0.1)


def test_a_bond_with_calls_and_puts_holds_the_grids_value_and_risk():
    case = random_case("bond", 2)
    result, truths = quick(*case.contract, epochs=4, valuation=la.Valuation(16_384, 512)).result, case.truths()
    assert_holds(result, truths["value"], 0.01)
    assert_covered(result.greeks, {name: truths[name] for name in ("rho", "vega")}, {"rho": 10})
    assert result.outcomes["call"]["total"]["value"] > 0 and result.labels["events"]["exercise"] == "put"


def test_a_seasoned_convertible_adds_its_own_dates_and_has_accrued_interest():
    terms = {"start": "2026-03-15", "end": "2028-03-15", "day_count": "30/360"}
    rights = {
        "calls": [{"start": "2027-06-10", "end": "2028-03-15", "price": 101}],
        "puts": {"date": "2027-02-01", "price": 99},
    }
    exercise = la.Exercise(dates=["2026-12-15", "2027-09-15", "2028-03-15"], valuation_date="2027-01-04")
    problem = Problem(SHARE, la.Convertible(**BOND | terms, **rights), exercise)
    assert problem.spec()["exercise"]["dates"] == ["2027-02-01", "2027-06-10", "2027-09-15", "2028-03-15"]
    assert problem.quote.accrued == pytest.approx(4 * 109 / 360)
    step, state = problem.grid.step_at(problem.grid.dates[1]), problem.start(1)
    paid = problem.decision(state, step).rewards[1].item() / problem.simulator.discount(problem.times[step])
    assert paid == pytest.approx(101 + 4 * 85 / 360)


SEASONED = BOND | {"start": "2026-03-15", "end": "2028-03-15", "day_count": "30/360"}
OPEN_WINDOW = {"start": "2026-09-21", "end": "2028-03-15", "price": 100}
HALF_YEARS = {"dates": {"start": "2026-03-15", "end": "2028-03-15", "tenor": "6M"}, "valuation_date": "2027-01-04"}


def briefly(*contract):
    return quick(*contract, epochs=1, valuation=bounds_only(2_048, 128)).result


@pytest.mark.parametrize(
    ("spot", "rights", "action", "value"),
    [
        (140, {"calls": [OPEN_WINDOW], "trigger": 130}, "exercise", 140),
        (90, {"calls": [OPEN_WINDOW], "coupon": 0.12}, "call", 100 + 12 * 109 / 360),
        (30, {"puts": [OPEN_WINDOW], "hazard": 0.1}, "exercise", 100 + 4 * 109 / 360),
    ],
)
def test_a_convertible_can_be_ended_today_in_a_window_that_is_open(spot, rights, action, value):
    result = briefly(la.BlackScholes(spot, 0.05, 0.2), la.Convertible(**SEASONED | rights), la.Exercise(**HALF_YEARS))
    assert_holds(result, value, 0.1)
    assert result.decision_today["action"] == action
    assert Problem.from_spec(result.contract, 1).grid.exercisable[0]


def test_a_window_that_is_open_before_conversion_is_refused():
    exercise = la.Exercise("2028-03-15", 4, opens="2027-06-15", valuation_date="2027-01-04")
    with pytest.raises(la.InputError, match="exercise.opens: a call or a put comes before it"):
        Problem(SHARE, la.Convertible(**SEASONED, calls=[OPEN_WINDOW]), exercise)


def test_a_price_below_parity_is_warned_of_and_the_remedy_gives_the_parity():
    share, bond = (
        la.BlackScholes(200, 0.05, 0.2, 0.1),
        la.Convertible(**SEASONED, puts={"date": "2027-02-01", "price": 99}),
    )
    later, today = (briefly(share, bond, la.Exercise(**HALF_YEARS, at_start=flag)) for flag in (False, True))
    assert "below the parity of 200" in later.warnings[0] and not today.warnings
    assert_holds(today, 200, 0.01)


@pytest.mark.parametrize(
    ("terms", "subject"), [({"spread": 0.018}, "payoff.spread"), ({"market_price": 110}, "The OAS")]
)
def test_a_convertibles_spread_is_said_to_be_no_credit_spread(terms, subject):
    (warning,) = Problem(SHARE, la.Convertible(**BOND, **terms), la.Exercise(2, 4)).warnings
    assert warning.startswith(f"{subject} discounts the shares") and "payoff.hazard" in warning


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trigger": 130}, "payoff.trigger: it is a condition for a call"),
        ({"recovery": 40, "hazard": 0.02}, "payoff.recovery: .*write the sign"),
        ({"notice_days": 30}, "payoff.notice_days"),
        ({"end": 3}, "exercise.maturity: the bond ends on 3"),
        ({"conversion_ratio": 0}, "payoff.conversion_ratio"),
        ({"calls": [{"start": 1, "end": 2, "price": 100, "tenor": "1M"}]}, "payoff.calls.tenor"),
    ],
)
def test_a_convertibles_impossible_terms_are_refused(changes, message):
    with pytest.raises(la.InputError, match=message):
        Problem(SHARE, la.Convertible(**BOND | changes), la.Exercise(2, 4))


def test_a_ratio_for_another_notional_is_warned_of_and_default_needs_a_model_that_allows_it():
    (warning,) = Problem(SHARE, la.Convertible(**BOND | {"conversion_ratio": 10}), la.Exercise(2, 4)).warnings
    assert "shares worth 1,000 for a notional of 100" in warning
    skewed = la.LocalVolatility(100, 0.05, {"times": [1], "spots": [50, 150], "values": [[0.3, 0.2]]})
    with pytest.raises(la.InputError, match="payoff.hazard: .*LocalVolatility"):
        Problem(skewed, la.Convertible(**BOND, hazard=0.02), la.Exercise(2, 4))
