"""Contracts with several rights, against a grid and closed forms."""

import dataclasses
import itertools
import math

import numpy as np
import pytest
import torch
from benchmarks.random_swings import on_a_curve, on_a_share
from helpers import (
    METHODS,
    assert_holds,
    assert_within_errors,
    bounds_only,
    generator,
    mainly_method_two,
    put_contract,
    quick,
)
from oracles import lattice as exact
from oracles.rates import GaussianRates

import lightning_amer as la
from lightning_amer.kernel.streams import shifted_sobol
from lightning_amer.networks.valuing import follow, martingale_of, policy_of
from lightning_amer.problem.problem import Problem
from lightning_amer.risk.pricer import Pricer
from lightning_amer.risk.rights import intrinsic_value

CURVE = {"times": [0.25, 0.5, 1, 2], "values": [34, 26, 31, 40]}
UNTRAINED = {"training": la.Training(1, learning_rate=1e-9), "data": la.PathData(64, 1)}
BARE = la.Network(features=False)  # and so with no baseline


def gas(dates=12, payoff="Forward", **terms):
    return on_a_curve(CURVE, 0.03, 4, 0.7, payoff, 30, la.Exercise(1, dates, **terms))


@pytest.fixture(scope="module")
def fitted():
    case = gas(rights=4, min_rights=3, refraction=1 / 6)
    return case, quick(*case.contract, epochs=4, valuation=la.Valuation(32_768, 512))


def test_the_grid_gives_the_reference_values():
    swing_put = on_a_share(30, 0.14, 0.4, 0.02, "Put", 30, la.Exercise(1, 12, rights=6)).grid
    assert swing_put.by_rights == pytest.approx([3.33895, 6.53454, 9.58026, 12.46963, 15.19504, 17.74716], abs=2e-4)
    refracted = on_a_share(100, 0.05, 0.3, 0, "Put", 100, la.Exercise(1, 50, rights=3, refraction=0.1)).grid
    assert refracted.by_rights == pytest.approx([9.85742, 19.23115, 28.0930], abs=3e-4)


def test_the_price_and_the_value_of_each_number_of_rights_are_the_grids(fitted):
    case, model = fitted
    assert_holds(model.result, case.grid.value, 0.03)
    found = model.result.by_rights
    assert found["rights"] == [1, 2, 3, 4]
    assert (found["low"][-1], found["high"][-1]) == model.result.confidence_interval
    for low, high, truth in zip(found["low"], found["high"], case.grid.by_rights, strict=True):
        assert abs((low + high) / 2 - truth) < high - low < 0.03  # about four standard errors
    assert not model.result.warnings


def test_the_takes_and_the_curve_risk_are_the_grids(fitted):
    case, model = fitted
    take, truths, takes = model.result.expected_take, case.risks(), case.grid.expected_take()
    assert take["times"] == list(case.grid.dates)
    assert_within_errors(take["value"], take["stderr"], takes, 0.02)
    assert_within_errors(*take["total"].values(), sum(takes), 0.02)
    assert_within_errors(*model.result.greeks["forward_delta"][:2], [*truths["forward_delta"], 0], 0.03)
    assert model.result.greeks["forward_delta"].stderr[-1] == 0  # after maturity
    assert_within_errors(*model.result.greeks["vega"][:2], truths["vega"], 0.03 * truths["vega"])
    assert_within_errors(*model.result.greeks["rho"][:2], truths["rho"], 0.03 * abs(truths["rho"]))


def test_there_is_no_hedge_in_a_spot_that_cannot_be_stored(fitted):
    result = fitted[1].result
    assert all(result.greeks[name].value is None and result.greeks[name].reason for name in ("delta", "gamma", "theta"))
    assert result.hedge is None and "cannot be stored" in result.withheld["hedge"]
    answer = Pricer(fitted[1].solution).predict([34, 4, 0])
    assert np.isnan([*answer.shares[0], *answer.cash]).all()


def test_a_saved_model_tells_whether_to_take(fitted):
    (case, model), date = fitted, 5
    pricer, (_, holds, takes), grid = Pricer(model.solution), case.grid.solved, case.grid
    assert pricer.columns == ["spot", "rights_left", "wait"]
    points = np.searchsorted(grid.spots(date), [17, 22, 26, 30, 36, 42])
    spots, growth = grid.spots(date)[points], math.exp(0.03 * 0.5)
    for left in (1, 2, 3, 4):
        hold, take = (growth * values[date][points, 4 - left] for values in (holds, takes))
        answer = pricer.predict([[spot, left, 0] for spot in spots], 0.5)
        assert answer.value == pytest.approx(np.maximum(hold, take), abs=0.06)
        assert answer.continuation == pytest.approx(hold, abs=0.06)
        assert (answer.exercise == (take > hold))[abs(take - hold) > 0.1].all()
    # A take just now leaves a wait of two dates. One a date ago leaves only today closed.
    just_taken, sooner = (pricer.predict([[spot, 3, wait] for spot in spots], 0.5) for wait in (1 / 6, 0.0833))
    assert just_taken.value == pytest.approx(take - (spots - 30), abs=0.06)
    assert sooner.value == pytest.approx(growth * holds[date][points, 1], abs=0.06)
    assert not (just_taken.exercise | sooner.exercise).any()


def test_a_saved_model_knows_the_contracts_terms(fitted):
    pricer = Pricer(fitted[1].solution)
    forced, impossible, spent = zip(*pricer.predict([[20, 3, 0], [20, 4, 0], [40, 0, 0]], 10 / 12), strict=True)
    assert forced[0] < -10 and np.isnan(forced[1]) and forced[2] and forced[5]
    assert np.isnan(impossible[0]) and not impossible[5]
    assert (spent[0], spent[1], spent[2], spent[5]) == (0, 0, False, True)
    between, after = (pricer.predict([31, 1, 0], time) for time in (11.5 / 12, 1))
    variance = 0.49 * -math.expm1(-8 / 24) / 8
    mean = math.exp(-4 / 24) * fitted[0].grid.variance(11.5 / 12) / 2 - fitted[0].grid.variance(1) / 2
    forward = 31 * math.exp(mean + variance / 2)
    call = exact.european_put(forward, 30, variance, 1) + forward - 30
    assert between.value == pytest.approx(math.exp(-0.03 / 24) * call, rel=0.01)
    assert (after.value, after.exercise) == (pytest.approx(1), True)
    for state in ([30, 5, 0], [30, 1.5, 0], [30, -1, 0], [30, 2, 7], [30, 2, -0.1]):
        with pytest.raises(la.InputError, match=r"rights_left|wait"):
            pricer.predict(state)


@pytest.mark.parametrize(
    "terms",
    [
        {"rights": 5, "min_rights": 3},
        {"rights": 4, "min_rights": 4, "refraction": 0.2},
        {"rights": 99, "min_rights": 3, "refraction": 0.11, "at_start": True},
    ],
)
@torch.no_grad()
def test_no_path_breaks_a_term_however_poor_the_policy(terms):
    dates = [0.05, 0.1, 0.2, 0.22, 0.4, 0.45, 0.6, 0.7, 0.9, 0.95, 1]
    contract = la.MeanReverting(30, 0.03, 4, 0.7), la.Forward(30), la.Exercise(1, dates, **terms)
    schedules = set()
    for seed in range(4):
        solution, takes = la.MethodII(*contract, network=BARE, seed=seed, substeps=2).solution, [[] for _ in range(400)]
        solution.pairs[0].phi.layers[-1].mul_(30)
        for now in follow(policy_of(solution), 400, generator(seed)):
            for path in now.arrived[now.take].tolist():
                takes[path].append(solution.problem.times[now.step])
        schedules |= set(map(tuple, takes))
    assert len(schedules) > 10
    for times in schedules:
        assert terms["min_rights"] <= len(times) <= terms["rights"]
        assert set(times) <= set(contract[2].times)
        assert all(b - a > terms.get("refraction", 0) - 1e-9 for a, b in itertools.pairwise(times))


@pytest.mark.parametrize("model", METHODS)
def test_untrained_networks_enclose_the_truth(model):
    case = gas(8, rights=4, min_rights=2)
    result = quick(*case.contract, model, network=BARE, valuation=bounds_only(8_192, outcomes=True), **UNTRAINED).result
    assert_holds(result, case.grid.value, 2 * case.grid.value)
    assert result.width > 0.05 * case.grid.value
    found = result.by_rights
    assert all(low < x < high for low, x, high in zip(found["low"], case.grid.by_rights, found["high"], strict=True))


@mainly_method_two
def test_the_networks_learn_several_rights_without_the_baseline(model):
    case = on_a_share(30, 0.05, 0.4, 0.1, "Forward", 30, la.Exercise(1, 6, rights=3, min_rights=2))
    assert_holds(quick(*case.contract, model, network=BARE, training=la.Training(8)).result, case.grid.value, 0.4)


def test_a_swing_put_on_a_share_has_its_greeks_and_its_hedge():
    case = on_a_share(30, 0.14, 0.4, 0.02, "Put", 30, la.Exercise(1, 12, rights=6))
    model, truths = quick(*case.contract, la.MethodI, valuation=bounds_only(greeks=True)), case.risks()
    assert_holds(model.result, 17.74716, 0.03)
    assert_within_errors(*model.result.greeks["delta"][:2], [truths["delta"]], 0.01)
    assert_within_errors(*model.result.greeks["vega"][:2], truths["vega"], 1)
    one = exact.Lattice(exact.put(30), 30, 0.14, 0.4, case.grid.dates, 0.02).greeks()["delta"]
    shares = Pricer(model.solution).predict([[30, 6], [30, 1]]).shares[:, 0]
    assert shares == pytest.approx([truths["delta"], one], rel=0.04)  # held over a whole month, so not quite the deltas


def test_one_right_gives_the_options_price():
    plain, stated = (quick(*put_contract(**terms), epochs=2).result for terms in ({}, {"rights": 1, "refraction": 0.3}))
    assert plain.confidence_interval == stated.confidence_interval
    assert stated.by_rights is stated.expected_take is stated.intrinsic_value is None


@pytest.mark.parametrize("least", [0, 1])
def test_one_right_to_a_forward_lapses_unless_it_must_be_taken(least):
    case = gas(4, min_rights=least)
    assert_holds(quick(*case.contract).result, case.grid.value, 0.03)
    today = la.price(la.MeanReverting(28, 0.03, 4, 0.7), la.Forward(30), la.Exercise(0, 1, min_rights=least))
    assert today.price == today.intrinsic_value == -2 * least
    assert today.greeks["forward_delta"].value == [pytest.approx(least)]


def test_a_loss_that_nobody_has_to_take_does_not_widen_the_interval():
    process, _, exercise = gas(4, rights=2).contract
    assert_holds(quick(process, la.Forward(1e4), exercise, epochs=2).result, 0, 0.02)  # all that is left is rounding


def test_more_rights_than_dates_is_a_strip_of_europeans_under_two_factors():
    process, dates = la.MeanReverting(CURVE, 0.03, [6, 0], [0.8, 0.2], -0.4), exact.even_dates(1, 8)
    model = quick(
        process, la.Forward(30), la.Exercise(1, 8, rights=10**9), epochs=2, valuation=bounds_only(outcomes=True)
    )
    strip = 0
    for time, forward in zip(dates, [34, 34, 26, 26, 31, 31, 31, 31], strict=True):
        variance = 0.64 * -math.expm1(-12 * time) / 12 + 0.04 * time - 2 * 0.4 * 0.16 * -math.expm1(-6 * time) / 6
        strip += math.exp(-0.03 * time) * (exact.european_put(forward, 30, variance, 1) + forward - 30)
    assert_holds(model.result, strip, 0.06)
    assert model.problem.modes.count == 1 and model.result.resampled_gap.value < 1e-5
    assert model.result.by_rights is None and "cannot run out" in model.result.withheld["by_rights"]
    answer = Pricer(model.solution).predict([[32, 0, 10**9 - 3], [29, 0, 7], [32, 0, 2]], 0.5)
    assert (answer.exercise.tolist(), answer.in_range.tolist()) == ([True, False, False], [True, True, False])


def test_two_factors_with_one_speed_are_one_factor():
    case = gas(8, rights=30, min_rights=6)
    process = la.MeanReverting(CURVE, 0.03, 4, [0.5, 0.3], 0.5)  # which sum to 0.7
    assert_holds(quick(process, *case.contract[1:], epochs=3).result, case.grid.value, 0.05)


def test_with_no_volatility_the_price_is_the_intrinsic_value():
    exercise, valuation = (
        la.Exercise(1, 8, rights=4, min_rights=4, refraction=0.25),
        bounds_only(512, 64, outcomes=True),
    )
    result = quick(la.MeanReverting(CURVE, 0.03, 4, 0), la.Forward(30), exercise, epochs=2, valuation=valuation).result
    paid = np.exp(-0.03 * np.arange(1, 9) / 8) * np.array([4, 4, -4, -4, 1, 1, 1, 1])
    schedules = (dates for dates in itertools.combinations(range(8), 4) if min(np.diff(dates)) >= 2)
    best = max(paid[list(dates)].sum() for dates in schedules)
    assert result.intrinsic_value == pytest.approx(best, abs=1e-9)
    assert_holds(result, best, 0.01)


def test_the_intrinsic_value_follows_dividends_and_a_payoffs_memory():
    process = la.BlackScholes(100, 0.1, 0.3, dividends=[{"time": 0.6, "amount": 20}])
    forwards = 100 * np.exp(0.1 * np.arange(1, 5) / 4) - 20 * np.exp(0.1 * (np.arange(1, 5) / 4 - 0.6)) * [0, 0, 1, 1]
    paid = np.exp(-0.1 * np.arange(1, 5) / 4) * (forwards.cumsum() / np.arange(1, 5) - 90)
    problem = Problem(process, la.AsianCall(90), la.Exercise(1, 4, rights=3))
    assert intrinsic_value(problem) == pytest.approx(np.sort(paid)[1:].sum())


class Remembering(la.PathPayoff):
    """A forward with a memory that changes nothing, so its forward deltas are found one moved market at a time."""

    memory_names = ("last",)

    def update(self, spot, memory, time):
        return spot

    def forward(self, spot, memory, time):
        return memory[:, 0] - 30


class Digital(la.Payoff):
    def forward(self, spot):
        return (spot[..., 0] > 30).to(spot)


def test_payoffs_with_a_memory_or_a_jump_have_forward_deltas():
    case, valuation = gas(4, rights=2, min_rights=1), bounds_only(32_768, greeks=True)
    result = quick(case.contract[0], Remembering(), case.contract[2], epochs=3, valuation=valuation).result
    assert_within_errors(*result.greeks["forward_delta"][:2], [*case.risks()["forward_delta"], 0], 0.03)
    smoothed = dataclasses.replace(case.grid, payoff=lambda s: np.clip(0.5 + (s - 30) / np.gradient(s), 0, 1))
    result = quick(case.contract[0], Digital(), case.contract[2], epochs=3, valuation=valuation).result
    assert_holds(result, smoothed.value, 0.01, error=1e-4)
    assert_within_errors(*result.greeks["forward_delta"][:2], [*smoothed.risks(case.periods)["forward_delta"], 0], 0.01)


class Caplet(la.RatesPayoff):
    maturities = (1, 2, 3, 4)

    def forward(self, bonds, memory, time):
        return 10_000 * (1 - 1.035 * bonds[:, round(time)]).relu()


def test_all_the_rights_of_a_chooser_cap_are_its_caplets():
    result = quick(
        la.HullWhite(0.033, 0.03, 0.01),
        Caplet(),
        la.Exercise(3, 3, rights=3),
        epochs=3,
        valuation=bounds_only(outcomes=True),
    ).result
    grid = GaussianRates([1], [0.033], [0.03], [0.01])
    assert_holds(result, sum(10_000 * grid.swaption(0.035, [year, year + 1], [year]) for year in (1, 2, 3)), 0.5)
    assert result.intrinsic_value is None and result.withheld["intrinsic_value"]


def test_an_issuer_with_several_rights_pays_least():
    case = gas(6, rights=3, min_rights=2)
    exercise, mirrored = (
        la.Exercise(1, 6, by="issuer", rights=3, min_rights=2),
        dataclasses.replace(case.grid, payoff=lambda s: 30 - s),
    )
    result = quick(*case.contract[:2], exercise, epochs=3, valuation=bounds_only(32_768, outcomes=True)).result
    assert_holds(result, -mirrored.value, 0.03)
    assert result.by_rights["price"] == pytest.approx(np.negative(mirrored.by_rights), abs=0.02)
    assert all(map(float.__lt__, result.by_rights["low"], result.by_rights["high"]))


@torch.no_grad()
def test_the_mean_increment_is_the_mean_of_the_increments(fitted):
    solution = fitted[1].solution
    state = next(now for now in follow(policy_of(solution), 16, generator()) if now.step == 2).state
    encoded, noise = solution.encoder.encode(state, 2), shifted_sobol(8, len(state), 1, generator())
    each, draws = (
        solution.increment(encoded, 2, noise),
        solution.problem.step(state.repeat(8, 1), 2, noise.flatten(0, 1)),
    )
    (found,) = martingale_of(solution).mean_increments(policy_of(solution).features(state, 2), draws, [slice(None)])
    torch.testing.assert_close(found, each.mean(1), atol=1e-4, rtol=0)


def test_a_refraction_that_wastes_rights_is_warned_of():
    (warning,) = Problem(*put_contract(50, rights=10, refraction=7)).warnings
    assert "7 years" in warning and "only 1 of the 10" in warning


def test_a_spot_that_cannot_be_stored_gets_no_american_bound():
    found = quick(*gas(4, "Call", american=True).contract, **UNTRAINED, valuation=bounds_only(512, 64)).result.american
    assert found["interval"] is found["estimate"] is None and "cannot be stored" in found["reason"]


@pytest.mark.parametrize(
    ("dates", "terms", "message"),
    [
        (12, {"rights": 0}, "exercise.rights"),
        (12, {"rights": 2.5}, "exercise.rights: expected a whole"),
        (12, {"rights": 3, "min_rights": 4}, "exercise.min_rights: 4 is more than"),
        (12, {"rights": 20, "min_rights": 13}, "exercise.min_rights: 13 takes do not fit.* room for 12"),
        (12, {"rights": 5, "min_rights": 5, "refraction": 0.25}, "room for 4, .*exercise.refraction"),
        (12, {"rights": 2, "refraction": -1}, "exercise.refraction"),
        (12, {"rights": 2, "american": True}, "exercise.american"),
        (20_000, {"rights": 10_000}, "exercise.rights: .*limit is 2,000 modes"),
        (8_760, {"rights": 1_000}, "exercise.rights: .*1,000,000 for modes times dates"),
    ],
)
def test_impossible_terms_are_refused(dates, terms, message):
    with pytest.raises(la.InputError, match=message):
        la.Exercise(1, dates, **terms)


def test_a_note_has_one_right_and_a_forward_one_asset():
    with pytest.raises(la.InputError, match=r"exercise.rights: WorstOfNote"):
        la.check(la.BlackScholes(100, 0.03, 0.2), la.WorstOfNote(2, 4), la.Exercise(1, 4, by="issuer", rights=2))
    with pytest.raises(la.InputError, match="Forward pays on one asset"):
        la.check(la.BlackScholes([100, 90], 0.03, 0.2), la.Forward(100), la.Exercise(1, 4))
    la.check(*gas(rights=3).contract)
