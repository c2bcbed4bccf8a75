"""Each part of the general problem, as a process or a payoff alone, trained and certified by both methods."""

import math

import numpy as np
import pytest
import torch
from helpers import METHODS, assert_holds, bounds_only, mainly_method_two, put_contract, quick
from oracles import lattice as exact
from oracles.lattice import Lattice, even_dates

import lightning_amer as la
from lightning_amer.processes.interfaces import RandomRates

both_methods = pytest.mark.parametrize("model", METHODS)
DATES = even_dates(1, 6)


def budget(model):
    return la.Training(epochs=6 if model is la.MethodI else 10)


class Note(la.PathPayoff):
    """Pays 2 a date, repays 100 by itself above 120 or when it is exercised, and bears the loss at maturity."""

    def forward(self, spot, memory, time):
        return spot[:, 0].clamp(max=100) if time > 0.99 else torch.full_like(spot[:, 0], 100)

    def ends(self, spot, memory, time):
        return spot[:, 0] > 120

    def cash_flow(self, spot, memory, time):
        return 2 + 100 * self.ends(spot, memory, time)


def note_value(choose, spot=100):
    grid = Lattice(lambda spots: np.minimum(spots, 100), spot, 0.03, 0.25, DATES, points=2**16)
    value = 2 + grid.paid
    for step in reversed(range(6)):
        held = grid.discounted_mean(value, step)
        value = 2 + np.where(grid.spots > 120, 100, choose(held, 100))
    return held[grid.points // 2]


@both_methods
def test_an_issuers_call_with_flows_and_an_early_end(model):
    exercise, valuation = la.Exercise(1, 6, by="issuer"), bounds_only(greeks=True, hedge=True)
    result = quick(la.BlackScholes(100, 0.03, 0.25), Note(), exercise, model, valuation=valuation).result
    assert result.confidence_interval[0] < result.lower_bound.value <= result.upper_bound.value
    assert_holds(result, note_value(np.minimum), 0.15)
    delta = result.greeks["delta"]
    assert delta.value == [pytest.approx(note_value(np.minimum, 100.5) - note_value(np.minimum, 99.5), abs=0.02)]
    error = result.hedge["total_error"]
    assert abs(error["mean"]) < 4 * error["stderr"] + result.width < 0.3  # one coupon left out would cost 2


def test_a_holders_flows_and_early_end_are_in_the_hedge_account():
    result = quick(
        la.BlackScholes(100, 0.03, 0.25), Note(), la.Exercise(1, 6), valuation=bounds_only(hedge=True)
    ).result
    assert_holds(result, note_value(np.maximum), 0.15, error=0.002)
    error = result.hedge["total_error"]
    assert abs(error["mean"]) < 4 * error["stderr"] + result.width < 0.3  # one coupon left out would cost 2


class Rolling(la.Process, RandomRates):
    """A rate that is fixed for each step and takes a normal jump between steps."""

    extra_state = ("short_rate",)

    def initial_state(self):
        return self.spot.new_tensor([1, 0.05])

    def step(self, state, start, end, noise):
        return state + torch.cat([0 * noise, 0.04 * noise], 1)

    def step_discount(self, state, start, end):
        return (-state[:, 1] * (end - start)).exp()


@mainly_method_two
def test_random_discounts(model):
    class Bond(la.Payoff):
        def forward(self, spot):
            return 100 + 0 * spot[..., 0]

    # Only the last date pays, so this is a bond. The sum of the four rates is normal with variance 14 * 0.04^2.
    result = quick(Rolling(1, 0.05), Bond(), la.Exercise(4, 1), model, substeps=4, training=la.Training(12)).result
    assert_holds(result, 100 * math.exp(-0.2 + 14 * 0.04**2 / 2), 0.1)


@both_methods
def test_a_loss_of_ones_own_gets_one_value_a_row(model):
    shapes = []

    class Watching:
        def loss(self, batch):
            continuation, increment = self.pair(batch)
            shapes.append({batch.target.shape, continuation.shape, increment.shape})
            return (continuation + increment - batch.target).square().mean()

    if model is la.MethodI:
        fitted = quick(*put_contract(), model, step_class=type("Step", (Watching, la.MethodIStep), {}))
    else:
        fitted = quick(*put_contract(), type("Own", (Watching, model), {}))
    assert shapes[0] == shapes[-1] == {(512,)}
    assert_holds(fitted.result, Lattice(exact.put(40), 36, 0.06, 0.2, even_dates(1, 4)).value, 0.01)
