"""Modes and actions that a user writes."""

import numpy as np
import pytest
from benchmarks.random_decisions import on_a_curve
from helpers import assert_holds, assert_within_errors, bounds_only, quick, untrained
from oracles import lattice as exact
from oracles import switching
from own_payoffs import Plant

import lightning_amer as la
from lightning_amer.problem.problem import Problem
from lightning_amer.risk.rights import intrinsic_value

CURVE = {"times": [0.5, 1], "values": [33, 28]}
PLANT = on_a_curve(Plant(30, 4, 1), switching.plant(30, 4, 1), CURVE, 8, 0.03, 5, 0.8)
SHARE, YEAR = la.BlackScholes(36, 0.06, 0.2), la.Exercise(1, 4)


def test_a_plant_holds_the_grids_value_and_its_chance_of_running():
    result = quick(*PLANT.contract, epochs=3, valuation=bounds_only(outcomes=True)).result
    assert_holds(result, PLANT.grid.value, 0.05)
    chances = result.mode_chances
    assert chances["modes"] == ["off", "on"]
    assert_within_errors(chances["value"][1], chances["stderr"][1], PLANT.grid.expected_levels(), 0.02)
    assert result.pricer.action([[45, 0], [45, 1], [18, 0], [18, 1]], 0.5).tolist() == ["start", "run", "wait", "stop"]


def test_untrained_networks_still_enclose_its_value():
    low, high = untrained(PLANT.contract).confidence_interval
    assert low < PLANT.grid.value < high < low + 40


class PutAsModes(la.SwitchingPayoff):
    actions = {"hold": {"alive": "alive", "over": "over"}, "exercise": {"alive": "over"}}  # noqa: RUF012
    initial_mode = "alive"

    def rewards(self, spot, memory, time):
        return {"hold": 0, "exercise": 40 - spot[:, 0]}


def test_holding_and_exercising_are_a_case_of_it():
    truth = exact.Lattice(exact.put(40), 36, 0.06, 0.2, exact.even_dates(1, 4)).value
    assert_holds(quick(SHARE, PutAsModes(), YEAR, epochs=3).result, truth, 0.01)


def changed(**members):
    return type("Changed", (PutAsModes,), members)()


def test_closed_actions_final_modes_and_final_values_count():
    def late(self, spot, memory, time):
        return {"hold": 0} | ({"exercise": 40 - spot[:, 0]} if time > 0.6 else {})

    assert intrinsic_value(Problem(SHARE, changed(rewards=late), YEAR)) == pytest.approx(40 * np.exp(-0.045) - 36)
    dear = la.BlackScholes(50, 0.06, 0.2)
    assert intrinsic_value(Problem(dear, changed(final_modes=["over"]), YEAR)) == pytest.approx(
        40 * np.exp(-0.015) - 50
    )
    kept = changed(final_values=lambda self, spot, memory, time: {"alive": spot[:, 0]})
    assert intrinsic_value(Problem(dear, kept, YEAR)) == pytest.approx(50)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"actions": ["hold"]}, "should map each action to its moves"),
        ({"initial_mode": "alvie"}, "initial_mode has 'alvie'.*alive"),
        ({"final_modes": ["gone"]}, "final_modes has 'gone'"),
        ({"rewards": lambda *_: {"hold": 0, "exercize": 1}}, "rewards has 'exercize'"),
        ({"rewards": lambda *_: [0, 1]}, "should return a dict"),
        ({"rewards": lambda self, spot, *_: {"hold": spot}}, "one amount for each path"),
        ({"rewards": lambda *_: {"exercise": 1}}, "no action is open at time 0.5"),
        ({"rewards": lambda *_: {"hold": 0}, "final_modes": ["over"]}, "none of its final_modes can be reached"),
        ({"rewards": lambda self, spot, *_: {"hold": 0, "exercise": spot[:, 0] / 0}}, "NaN or infinite"),
        ({"actions": {"hold": {str(k): "alive" for k in range(2_001)}}}, "2,002 modes"),
    ],
)
def test_a_slip_in_the_class_is_named(members, message):
    with pytest.raises(la.InputError, match=message):
        la.check(SHARE, changed(**members), YEAR)
