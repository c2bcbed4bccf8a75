"""Worst-of notes against a grid and against plain Monte Carlo, neither of which shares code with the product."""

import dataclasses
import math

import numpy as np
import pytest
import torch
from helpers import (
    METHODS,
    assert_covered,
    assert_holds,
    bounds_only,
    figures_of,
    fit,
    mainly_method_two,
    quick,
    trainer,
)
from oracles.barriers import Grid, Note
from oracles.lattice import even_dates

import lightning_amer as la
from lightning_amer.methods.quiet import quiet_lightning
from lightning_amer.risk.pricer import Pricer

GRID_ERROR = 0.002
MARKET = la.BlackScholes(100, 0.03, 0.3, 0.01, dividends=[{"time": 0.5, "fraction": 0.04}])
GRID = Grid(100, 0.03, 0.3, 1, 0.01, {0.5: 0.04}, points=2**11)
CALLABLE = la.WorstOfNote(2.5, 4, coupon_barrier=0.8, memory=True, knock_in=0.7, observations=96, autocall=1.15)
QUARTERS = even_dates(1, 4)
TERM_SHEET = Note(2.5, QUARTERS, QUARTERS, 80, True, 70, even_dates(1, 96), autocall=[115] * 4)
ISSUER = la.Exercise(1, 4, by="issuer")


@pytest.fixture(scope="module")
def truth():
    return TERM_SHEET.on(GRID)


@pytest.fixture(scope="module")
def fitted():
    everything = la.Valuation(32_768, 512, rebalances=48, by_asset=False)
    return quick(MARKET, CALLABLE, ISSUER, valuation=everything)


def test_the_grid_gives_the_reference_values():
    conditional = Note(2.5, even_dates(2, 8), even_dates(2, 8)[1:], 70, False, 60, even_dates(2, 504))
    assert conditional.on(Grid(100, 0.04, 0.3, 2, 0.02, points=2**11))["value"] == pytest.approx(
        96.4131, abs=GRID_ERROR
    )
    phoenix = Note(2, even_dates(3, 12), (), 80, True, 60, [3], autocall=[100] * 12)
    assert phoenix.on(Grid(100, 0.03, 0.25, 3, 0.01, points=2**11))["value"] == pytest.approx(99.2011, abs=GRID_ERROR)


def test_a_callable_note_with_every_feature(fitted, truth):
    assert fitted.problem.steps < 16  # the 96 observations are not steps
    assert_holds(fitted.result, truth["value"], 0.2, GRID_ERROR)
    assert not fitted.result.warnings


def test_method_one_prices_it_too(truth):
    assert_holds(quick(MARKET, CALLABLE, ISSUER, la.MethodI).result, truth["value"], 0.4, GRID_ERROR)


@pytest.mark.parametrize("model", METHODS)
def test_untrained_networks_enclose_the_truth_on_the_issuers_side(model, truth):
    untrained = {"training": la.Training(1, learning_rate=1e-9), "data": la.PathData(64, 1)}
    result = quick(MARKET, CALLABLE, ISSUER, model, valuation=bounds_only(16_384, 1_024, draws=8), **untrained).result
    assert_holds(result, truth["value"], 10)
    # An issuer who calls at random pays far too much. Taken for a lower bound, that would miss the truth.
    assert result.upper_bound.value - 10 * result.upper_bound.stderr > truth["value"]


def test_its_greeks(fitted, truth):
    def derivative(name, bump):
        up, down = (dataclasses.replace(GRID, **{name: getattr(GRID, name) + x}) for x in (bump, -bump))
        return (TERM_SHEET.on(up)["value"] - TERM_SHEET.on(down)["value"]) / (2 * bump)

    truths = {name: truth[name] for name in ("delta", "gamma", "theta")}
    truths |= {"vega": derivative("volatility", 0.005), "rho": derivative("rate", 0.002)}
    assert_covered(fitted.result.greeks, truths, {"delta": 0.03, "gamma": 0.01, "vega": 6, "rho": 6, "theta": 10})


def test_what_a_structurer_reads(fitted, truth):
    outcomes = fitted.result.outcomes
    uncalled = dataclasses.replace(TERM_SHEET, call_dates=()).on(GRID)["value"]
    found = {name: outcomes[name]["total"] for name in ("exercise", "end", "barrier", "loss")}
    found |= {name: outcomes[name] for name in ("expected_life", "call_value")}
    for name, estimate in found.items():
        expected = uncalled - truth["value"] if name == "call_value" else truth[name]
        assert abs(estimate["value"] - expected) < 3 * estimate["stderr"] < 0.35 * expected, name

    # On the first date the spot is lognormal, so the chance of an autocall there has a closed form.
    first = outcomes["times"].index(0.25)
    chance = math.erfc((math.log(1.15) - (0.02 - 0.045) / 4) / 0.15 / math.sqrt(2)) / 2
    assert outcomes["end"]["value"][first] == pytest.approx(chance, abs=4 * outcomes["end"]["stderr"][first])
    assert sum(outcomes["loss"]["value"][:-1]) == outcomes["exercise"]["value"][-1] == 0
    idle = next(i for i, time in enumerate(outcomes["times"]) if time not in QUARTERS)
    assert outcomes["exercise"]["stderr"][idle] == outcomes["end"]["stderr"][idle] == 0
    assert all(word in str(fitted.result) for word in ("call", "autocall", "knock-in", "loss", "expected life"))


def test_the_issuers_hedge_account_pays_the_coupons(fitted):
    hedge = fitted.result.hedge
    error = hedge["total_error"]
    assert abs(error["mean"]) < 4 * error["stderr"] + fitted.result.width < 0.5  # one coupon left out would cost 2.5
    assert error["std"] < hedge["unhedged_std"] / 3
    assert hedge["worst_error"] == error
    assert abs(hedge["martingale_total_error"]["mean"]) < 0.5


def test_a_saved_model_tells_the_issuer_when_to_call(fitted):
    pricer = Pricer(fitted.solution)
    assert pricer.columns == ["spot", "knocked_in", "missed_coupons", "coupons_due"]
    answer = pricer.predict([[108, 0, 0, 1], [75, 1, 1, 0], [130, 0, 0, 2]], 0.75)
    assert answer.exercise.tolist() == [True, False, False]
    assert answer.value[[0, 2]] == pytest.approx([102.5, 105])  # called with its coupon; autocalled with two
    last_quarter = Note(2.5, [0.25], (), 80, True, 70, knocked_in=True, missed_coupons=1)
    expected = last_quarter.on(Grid(75, 0.03, 0.3, 0.25, 0.01))
    assert answer.value[1] == pytest.approx(expected["value"], abs=1)
    assert answer.shares[:, 0] == pytest.approx([answer.shares[0, 0], expected["delta"], 0], abs=0.1)


@pytest.mark.parametrize("knocked_in", [False, True])
def test_a_seasoned_note_on_calendar_dates(knocked_in):
    days = np.arange("2027-03-02", "2027-09-16", dtype="datetime64[D]")
    closes, coupons = days[np.is_busday(days)], ["2027-03-15", "2027-06-15", "2027-09-15"]
    terms = {"initial": 50, "coupon_barrier": "80%", "memory": True, "knock_in": 0.7, "strike": 0.9}
    note = la.WorstOfNote(30, coupons, 1000, observations=closes, knocked_in=knocked_in, missed_coupons=2, **terms)
    exercise = la.Exercise(coupons[-1], coupons[1:], valuation_date="2027-03-01", by="issuer")
    result = quick(la.BlackScholes(39, 0.04, 0.35), note, exercise, epochs=6).result

    def years(dates):
        return ((np.array(dates, "datetime64[D]") - np.datetime64("2027-03-01")).astype(int) / 365).tolist()

    times = years(coupons)
    expected = Note(3, times, times[1:], 40, True, 35, years(closes), 45, knocked_in=knocked_in, missed_coupons=2)
    assert_holds(result, 10 * expected.on(Grid(39, 0.04, 0.35, times[-1], points=2**11))["value"], 2, 10 * GRID_ERROR)


def test_a_note_without_a_call_on_unlike_assets_matches_plain_monte_carlo():
    spots, initial, volatilities = np.array([42, 310, 5100]), np.array([45, 290, 5000]), np.array([0.35, 0.27, 0.18])
    yields, correlation = np.array([0, 0.01, 0.03]), np.array([[1, 0.5, -0.2], [0.5, 1, 0.4], [-0.2, 0.4, 1]])
    rng, paths, root, dt = np.random.default_rng(0), 100_000, np.linalg.cholesky(correlation), 1 / 64
    performance, paid, owed = np.tile(spots / initial, (paths, 1)), np.zeros(paths), np.zeros(paths)
    alive, knocked = np.ones(paths, bool), np.zeros(paths, bool)
    for day in range(1, 65):
        shocks = rng.standard_normal((paths, 3)) @ root.T * volatilities * math.sqrt(dt)
        performance *= np.exp((0.03 - yields - volatilities**2 / 2) * dt + shocks)
        worst, discount = performance.min(1), math.exp(-0.03 * day * dt)
        knocked |= worst <= 0.65
        if day % 16 == 0:
            due = (owed + 1) * (worst >= 0.8)
            ends = worst >= {16: np.inf, 32: 1.0, 48: 0.95, 64: np.inf}[day]
            paid += alive * discount * (3 * due + 100 * ends)
            owed, alive = owed + 1 - due, alive & ~ends
    paid += alive * discount * 100 * np.where(knocked, np.minimum(worst, 1), 1)

    process = la.BlackScholes(spots, 0.03, volatilities, yields, correlation)
    note = la.WorstOfNote(3, 4, 100, initial, 0.8, True, 0.65, 64, autocall=[None, 1, 0.95])
    model = quick(process, note, la.Exercise(1, 1), epochs=6)
    assert_holds(model.result, paid.mean(), 0.25, error=4 * paid.std() / math.sqrt(paths))
    assert model.result.resampled_gap.value == 0
    ranked = model.encoder.feature_map.describe(torch.tensor([[45.0, 280, 4000]]), 0)[1]
    assert ranked.tolist() == [[2, 1, 0]]  # by performance, which is the reverse of by price


@pytest.mark.parametrize(
    "process",
    [
        la.LocalVolatility(100, 0.03, {"times": [0], "spots": [100], "values": [[0.3]]}, max_step=1),
        la.Heston(100, 0.03, 0.09, 0.09, 1, 0, -0.5, max_step=1),
        la.Merton(100, 0.03, 0.3, 1, 0, 0),
    ],
    ids=lambda process: type(process).__name__,
)
def test_every_process_that_is_lognormal_in_disguise_gives_the_same_value_and_delta(process):
    note = la.WorstOfNote(2.5, 4, knock_in=0.7, observations=48)
    model = quick(process, note, ISSUER, epochs=4, valuation=bounds_only(8_192, 128, greeks=True))
    expected = Note(2.5, QUARTERS, QUARTERS, knock_in=70, observations=even_dates(1, 48)).on(Grid(100, 0.03, 0.3, 1))
    assert any(model.problem.grid.hidden)
    assert_holds(model.result, expected["value"], 0.7, GRID_ERROR)
    assert_covered(model.result.greeks, {name: expected[name] for name in ("delta", "gamma")}, {"delta": 0.1})


@mainly_method_two
def test_a_resumed_note_ends_at_the_unbroken_result(model, tmp_path):
    def fresh():
        return model(MARKET, CALLABLE, ISSUER, training=la.Training(2), valuation=bounds_only(256, 64, draws=2))

    data, path = la.PathData(64, 1, validation_paths=64), tmp_path / "cut.ckpt"
    fit(fresh(), data, max_epochs=1).trainer.save_checkpoint(path)
    with quiet_lightning():
        trainer().fit(resumed := fresh(), datamodule=data, ckpt_path=path)
    assert figures_of(resumed.result.to_dict()) == figures_of(fit(fresh(), data).result.to_dict())


def test_a_coupon_date_today_is_refused_by_name():
    with pytest.raises(la.InputError, match="^payoff.coupon_dates: the first is today"):
        la.check(MARKET, la.WorstOfNote(2, [0, 0.5]), ISSUER)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"knock_in": 1.1, "autocall": 1}, "payoff.knock_in: 1.1 is above the autocall level"),
        ({"knock_in": 0.7, "autocall": [1, None, 0.6, 1]}, r"payoff.knock_in: .*payoff.autocall\[2\]"),
        ({"knock_in": 70}, "payoff.knock_in: .*write 0.7 or 70%"),
        ({"coupon_barrier": 80}, "payoff.coupon_barrier: .*write 0.8"),
        ({"strike": 100}, "payoff.strike: .*write 1 "),
        ({"strike": 0}, "payoff.strike: expected a number above 0"),
        ({"autocall": [1, 95, 0.9]}, r"payoff.autocall\[1\]: .*write 0.95"),
        ({"autocall": [1, 0.9]}, "payoff.autocall: has 2 levels for 4 coupon dates"),
        ({"initial": [100, 100]}, "payoff.initial: has 2 items for 1 asset"),
        ({"initial": 0}, "payoff.initial: expected a number above 0"),
        ({"missed_coupons": 1}, "payoff.missed_coupons: only a note with memory"),
        ({"observations": 252}, "payoff.observations: there is no payoff.knock_in"),
        ({"knock_in": 0.7, "observations": [0.5, 2]}, "payoff.observations: 2 is past maturity"),
        ({"coupon_dates": [0.5, 0.25]}, "payoff.coupon_dates: 0.25 comes after 0.5"),
        ({"coupon": -1}, "payoff.coupon: expected at least 0"),
        ({"memory": "no"}, "payoff.memory: expected true or false"),
    ],
)
def test_contradictory_terms_are_named(terms, message):
    with pytest.raises(la.InputError, match=f"^{message}"):
        la.MethodII(MARKET, la.WorstOfNote(**{"coupon": 2, "coupon_dates": 4, **terms}), ISSUER)


@pytest.mark.parametrize(
    ("note", "exercise", "words"),
    [
        (la.WorstOfNote(2, 4), la.Exercise(1, 4), "exercise.by is holder"),
        (
            la.WorstOfNote(2, [0.3333, 0.6667, 1]),
            la.Exercise(1, 3, by="issuer"),
            "just before the coupon date at 0.6667",
        ),
        (la.WorstOfNote(0.02, 4), ISSUER, "looks like a rate"),
        (la.WorstOfNote(2, 4, initial=200, knock_in=0.6, observations=4), ISSUER, "set payoff.knocked_in"),
    ],
)
def test_likely_slips_are_priced_as_written_with_a_warning(note, exercise, words):
    (warning,) = la.MethodII(MARKET, note, exercise).problem.warnings
    assert words in warning
