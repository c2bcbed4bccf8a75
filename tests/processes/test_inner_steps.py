"""The tabulated scheme of local volatility, and how many inner steps a model takes."""

import math

import pytest
import ql_oracle
import torch
from benchmarks import daily, random_stepped
from helpers import assert_holds, bounds_only, quick
from oracles import lattice as exact
from oracles import local_volatility

import lightning_amer as la
from lightning_amer.bounds.sampler import Sampler
from lightning_amer.kernel.streams import Purpose, Streams, shifted_sobol
from lightning_amer.problem.problem import Problem
from lightning_amer.processes.equity import local_scheme

STEEP = {"times": [0.0, 1.0], "spots": [60.0, 100.0, 140.0], "values": [[0.6, 0.25, 0.1], [0.5, 0.2, 0.1]]}
FLAT = {"times": [1], "spots": [100], "values": [[0.2]]}


def european(process):
    return Problem(process, la.BasketPut(100), la.Exercise(1, 1))


def test_the_scheme_is_of_second_order_on_a_normal_model():
    """A local volatility of 20 over the spot is Bachelier's model, which with a drift is still normal."""
    spots = [20 * 1.01**k for k in range(260)]
    table, rate = {"times": [0], "spots": spots, "values": [[min(20 / spot, 0.99) for spot in spots]]}, 0.1
    mean, variance = 100 * math.exp(rate), 400 * math.expm1(2 * rate) / (2 * rate)
    score = (100 - mean) / math.sqrt(variance)
    truth = math.sqrt(variance) * (score * exact.normal_cdf(score) + math.exp(-(score**2) / 2) / math.sqrt(2 * math.pi))

    def error(steps):
        noise = shifted_sobol(2**19, 1, steps, torch.Generator().manual_seed(0))[:, 0].double()
        process = la.LocalVolatility(100, rate, table, max_step=1 / steps)
        return (100 - process.step(noise.new_full((len(noise), 1), 100), 0, 1, noise)).relu().mean().item() - truth

    assert abs(error(4)) < abs(error(1)) / 8 < 0.01  # a scheme of first order would leave a quarter


def test_the_tables_give_what_inner_steps_do():
    class InTurn(la.LocalVolatility):
        def inner_step(self, state, start, end, noise):
            return super().inner_step(state, start, end, noise)

    quanto = [None, {"rate": 0.01, "fx_volatility": 0.1, "correlation": 0.5}]
    for volatility in STEEP, {"times": [0.3, 1], "strikes": [80, 100, 120], "implied": [[0.3, 0.24, 0.2]] * 2}:
        models = [
            kind([100, 90], 0.05, volatility, 0.01, 0.4, max_step=0.1, quanto=quanto)
            for kind in (la.LocalVolatility, InTurn)
        ]
        noise = torch.randn(64, 20, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
        at_once, in_turn = (model.step(model.spot.repeat(64, 1), 0, 1, noise) for model in models)
        torch.testing.assert_close(at_once, in_turn)


def test_the_inner_steps_follow_the_volatility_unless_they_are_given():
    mild = STEEP | {"values": [[0.3, 0.25, 0.22]] * 2}
    sizes = [european(la.LocalVolatility(100, 0.05, each)).dynamics.noise_size(0) for each in (FLAT, mild, STEEP)]
    assert 1 == sizes[0] < sizes[1] < sizes[2] <= 200
    given = european(la.LocalVolatility(100, 0.05, FLAT, max_step=1 / 200))
    assert (given.dynamics.noise_size(0), given.with_shorter_steps()) == (200, None)


def test_a_moved_market_takes_the_same_normals():
    problem = european(daily.skewed_market()).with_shorter_steps()
    variants = [problem.bumped(problem.risks.factors["vega"].moved, shift) for shift in (-0.05, 0.05)]
    size = 2 * european(daily.skewed_market()).dynamics.noise_size(0)
    assert [each.dynamics.noise_size(0) for each in (problem, *variants, problem.finer())] == [size] * 3 + [4 * size]


def test_steps_that_prove_too_long_are_halved(monkeypatch):
    for name in "CHANGE_WITH_SPOT", "CHANGE_WITH_TIME":
        monkeypatch.setattr(local_scheme, name, 10)  # so that the first choice is a single step
    truth = ql_oracle.local_volatility_put(100, 0.05, 100, [365], *STEEP.values())
    chosen, fixed = (
        quick(
            la.LocalVolatility(100, 0.05, STEEP, max_step=step),
            la.Put(100),
            la.Exercise(1, 1),
            epochs=3,
            valuation=bounds_only(65_536, 64),
        ).result
        for step in (None, 1)
    )
    assert abs(chosen.time_stepping_bias.value) < abs(fixed.time_stepping_bias.value) / 4
    assert_holds(chosen, truth, fixed.width / 2)


@pytest.mark.parametrize(
    ("payoff", "by"),
    [(la.Put(100), "holder"), (la.WorstOfNote(3, 4, coupon_barrier=0.8, knock_in=0.7, autocall=1.0), "issuer")],
    ids=["put", "note"],
)
def test_the_bias_by_the_learned_value_is_that_of_whole_paths_with_less_noise(payoff, by):
    process = la.LocalVolatility(100, 0.03, STEEP, max_step=0.25)
    solution = quick(process, payoff, la.Exercise(1, 4, by=by), epochs=6, valuation=bounds_only(512, 64)).solution
    with torch.no_grad():
        whole, learned = (
            Sampler(solution, Streams(0)).shift(50_000, (Purpose.BIAS, is_learned), is_learned).estimate()
            for is_learned in (False, True)
        )
    assert abs(whole.value) > 10 * whole.stderr
    # Extrapolating at first order overstates this scheme's bias by a quarter, which leaves room for Phi to err.
    assert abs(learned.value - whole.value) < 3 * math.hypot(whole.stderr, learned.stderr) + abs(whole.value) / 10
    assert learned.stderr < whole.stderr * (1.1 if by == "holder" else 0.7)


def test_the_chain_of_a_flat_volatility_is_the_lattice():
    strike = local_volatility.between_points(1.1)
    found = local_volatility.extrapolated(lambda spots: 0.2 + 0 * spots, 0.06, 0.25, lambda chain: chain.put(strike, 4))
    assert found == pytest.approx(
        exact.Lattice(exact.put(strike), 1, 0.06, 0.2, exact.even_dates(1, 4)).value, rel=1e-5
    )


def test_a_callable_note_under_a_skew_holds_the_chains_value():
    case = random_stepped.random_case(2)
    result = quick(*case.contract, epochs=6).result
    assert case.kind == "skewed note"
    assert_holds(result, case.value, 0.3)
