"""Barrier options, and path payoffs of a user's own that pay along the way or end."""

import math

import numpy as np
import pytest
import torch
from helpers import assert_covered, assert_holds, bounds_only, quick
from oracles import lattice as exact
from oracles.barriers import Grid, barrier_option
from oracles.lattice import even_dates

import lightning_amer as la
from lightning_amer.problem.problem import Problem
from lightning_amer.risk.pricer import Pricer

MARKET, GRID = la.BlackScholes(100, 0.06, 0.25), Grid(100, 0.06, 0.25, 1, points=2**11)
EUROPEAN, DAILY = la.Exercise(1, 1), even_dates(1, 120)
GRID_ERROR = 0.002


def test_a_european_knock_in_and_knock_out_sum_to_the_plain_option():
    knock_in, knock_out = (
        quick(MARKET, kind(la.Put(100), lower=80, upper=130, observations=120), EUROPEAN, epochs=5).result
        for kind in (la.KnockIn, la.KnockOut)
    )
    plain = exact.european_put(100 * math.exp(0.06), 100, 0.25**2, math.exp(-0.06))
    # The two runs share their seed, so their errors are added and not joined.
    error = knock_in.lower_bound.stderr + knock_out.lower_bound.stderr
    assert abs(knock_in.price + knock_out.price - plain) < 4 * error < 0.15
    expected = barrier_option(GRID, exact.put(100), [1], DAILY, 80, 130, rebate=0)
    assert_holds(knock_out, expected["value"], 0.08, GRID_ERROR)


def test_a_bermudan_knock_in():
    result = quick(MARKET, la.KnockIn(la.Put(100), lower=85, observations=120), la.Exercise(1, 6), epochs=6).result
    assert_holds(result, barrier_option(GRID, exact.put(100), even_dates(1, 6), DAILY, 85)["value"], 0.08, GRID_ERROR)


def test_a_rebate_is_paid_when_the_barrier_is_hit():
    """At this rate, paying it at the end of the hit's step instead would take 0.6 off the price."""
    payoff, grid = la.KnockOut(la.Call(100), upper=125, observations=120, rebate=100), Grid(100, 0.2, 0.25, 1)
    valuation = bounds_only(65_536, 256, greeks=True, hedge=True, outcomes=True)
    model = quick(la.BlackScholes(100, 0.2, 0.25), payoff, EUROPEAN, epochs=6, valuation=valuation)
    result, expected = model.result, barrier_option(grid, exact.call(100), [1], DAILY, upper=125, rebate=100)
    assert_holds(result, expected.pop("value"), 0.3, GRID_ERROR)
    assert_covered(result.greeks, expected, {"delta": 0.15})
    assert abs(result.hedge["total_error"]["mean"]) < 4 * result.hedge["total_error"]["stderr"] < 1

    alive, life = np.ones_like(grid.spots), np.zeros_like(grid.spots)
    for start, end in grid.backwards(DAILY):
        alive, life = grid.back(np.stack([alive, life]) * (1 - grid.above(125)), start, end)
        life += end - start
    ended, lived = result.outcomes["end"]["total"], result.outcomes["expected_life"]
    assert abs(ended["value"] - 1 + grid.today(alive)["value"]) < 4 * ended["stderr"] < 0.02
    assert abs(lived["value"] - grid.today(life)["value"]) < 3 * lived["stderr"] < 0.03

    dead = Pricer(model.solution).predict([[100, 0, 0], [500, 0, 0]], 0.37)
    assert dead.in_range.all()
    assert not (dead.value.any() or dead.shares.any() or dead.exercise.any())


def test_a_barrier_that_is_hit_today_pays_its_rebate_and_says_so():
    payoff, valuation = la.KnockOut(la.Put(100), upper=1.2, rebate=3), bounds_only(1_024, 64, outcomes=True)
    result = quick(MARKET, payoff, la.Exercise(1, 2), epochs=2, valuation=valuation).result
    assert_holds(result, 3, 0.02)
    assert "Barriers are prices" in result.warnings[0]
    assert result.outcomes["expected_life"]["value"] == 0


def test_the_chances_of_exercise_and_the_expected_life_of_a_put():
    lattice = exact.Lattice(exact.put(100), 100, 0.06, 0.25, even_dates(1, 4))
    outcomes = quick(MARKET, la.Put(100), la.Exercise(1, 4), valuation=bounds_only(outcomes=True)).result.outcomes
    stops = [lattice.paid > np.maximum(held, 1e-9) for held in (*lattice.continuations[1:], 0)]
    chances = []
    for date in range(4):
        chance = stops[date].astype(float)
        for step in reversed(range(date + 1)):
            chance = lattice.discounted_mean(chance, step) * math.exp(0.06 / 4) * (~stops[step - 1] if step else 1)
        chances.append(chance[lattice.points // 2])
    found, life = outcomes["exercise"], outcomes["expected_life"]
    assert outcomes["times"] == [0.25, 0.5, 0.75, 1]
    assert (np.abs(np.subtract(found["value"], chances)) < 3 * np.array(found["stderr"])).all()
    assert max(found["stderr"]) < 0.02
    assert abs(life["value"] - 1 + np.dot(chances, [0.75, 0.5, 0.25, 0])) < 3 * life["stderr"] < 0.03
    assert outcomes["end"] is outcomes["barrier"] is outcomes["loss"] is outcomes["call_value"] is None


class PaysWhenOut(la.KnockOut):
    def forward(self, spot, memory, time):
        return 1 - memory[:, 0]


class WatchesTheMean(la.KnockOut):
    def update(self, spot, memory, time):
        return memory * (spot.mean(1, keepdim=True) > 90)


class HasOtherUsesForTheNames(la.PathPayoff):
    def __init__(self):
        self.ends, self.cash_flow, self.payment_dates, self.principal = [0.5], 3.0, "monthly", "face"

    def forward(self, spot, memory, time):
        return spot[:, 0]


def test_subclasses_written_before_barriers_could_end_or_hide_keep_their_meaning():
    pays, monitors = (
        Problem(MARKET, kind(la.Put(1), 80, None, 120), EUROPEAN) for kind in (PaysWhenOut, WatchesTheMean)
    )
    stage = pays.stage(torch.tensor([[70.0, 0]]), pays.steps)
    assert (stage.ends, stage.rewards[0].item()) == (None, pytest.approx(math.exp(-0.06)))
    assert monitors.steps == 120
    other = la.MethodII(MARKET, HasOtherUsesForTheNames(), EUROPEAN).problem
    assert set(other.stage(other.start(1), 1)._replace(turns=None)) == {None}


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"cash_flow": lambda self, spot, memory, time: spot}, "Own.* should return a tensor of shape"),
        ({"cash_flow": lambda self, spot, memory, time: 2.0}, "Own.* should return a tensor .* but gave float"),
        ({"cash_flow": lambda self, spot, memory, time: spot[:, 0] / 0}, "a payment is NaN or infinite"),
        ({"ends": lambda self, spot, memory, time: spot[:, 0]}, "Own.ends should return true or false"),
        ({"safe_range": lambda self, memory: (torch.ones(7, 7), 200)}, "Own.safe_range should take"),
        ({"safe_range": lambda self, memory: (70, math.inf)}, "Own.update changes the memory at time"),
    ],
)
def test_a_mistake_in_an_optional_method_is_named(methods, message):
    class Base(la.PathPayoff):
        memory_names, observations, payment_dates = ("hit",), 120, 4

        def update(self, spot, memory, time):
            return torch.maximum(memory, (spot < 80).to(spot))

        def forward(self, spot, memory, time):
            return memory[:, 0]

    with pytest.raises(la.InputError, match=f"^payoff: {message}"):
        la.MethodII(MARKET, type("Own", (Base,), methods)(), EUROPEAN)
