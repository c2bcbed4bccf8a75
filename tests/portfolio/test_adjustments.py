"""The CVA as an integral, and the peaks, against formulas and a plain simulation."""

import math

import numpy as np
import pytest
import torch
from exposures import GRID, RATES, assert_holds, measured
from oracles import lattice, netting

import lightning_amer as la
from lightning_amer.problem.problem import Problem

FORWARD = la.Trade(la.Forward(100), la.Exercise(1, 1, min_rights=1))
NO_INTEREST = la.BlackScholes(100, 0, 0.2)  # under which the forward is worth the spot less the strike


def cva_of(exposure, edges, hazard=0.02):
    times, weights = netting.nodes(edges, 12)
    return 0.6 * (weights * hazard * np.exp(-hazard * times)) @ [exposure(time) for time in times]


def at_the_money(time):
    return lattice.european_put(100, 100, 0.04 * time, 1)


def test_a_forward_holds_its_reference_on_the_default_dates():
    market = la.BlackScholes(100, 0.03, 0.25, 0.01)
    assert "set exercise.min_rights to 1" in Problem(market, la.Forward(100), la.Exercise(2, 1)).warnings[0]
    trade = la.Trade(la.Forward(100), la.Exercise(2, 1, min_rights=1))
    assert_holds(measured(market, trade, 40, 0.02, paths=8_192)["cva"], 0.260188, 0.01)


def test_a_default_after_the_last_date_and_in_the_last_period_counts():
    """A bought option's discounted exposure is its price, until it expires."""
    found = measured(NO_INTEREST, la.Trade(la.Put(100), la.Exercise(1, 1)), [0.25], 0.02, paths=4_096)
    assert_holds(found["cva"], 0.6 * -math.expm1(-0.02) * at_the_money(1), 0.005)
    assert_holds(found["cva_on_dates"], 0.6 * -math.expm1(-0.005) * at_the_money(1), 0.001)
    assert found["peaks"]["pfe"]["time"] == pytest.approx(1, abs=1e-5)
    peak, error = (found["peaks"]["pfe"][key] for key in ("value", "stderr"))
    assert abs(peak + 100 * math.expm1(-1.64485 * 0.2 - 0.02)) < 4 * error < 3


class Stepwise(la.Process):
    fixed_grid = True

    def step(self, state, start, end, noise):
        assert end - start == pytest.approx(0.5)
        return state * torch.exp(0.2 * math.sqrt(0.5) * noise - 0.01)


@pytest.mark.parametrize(
    "process",
    [Stepwise(100, 0), la.Merton(100, 0, 0.2, 1.0, 0.0, 1e-4), la.Heston(100, 0, 0.04, 0.04, 1, 1e-4, 0)],
    ids=["fixed grid", "terms that add up", "terms that do not"],
)
def test_every_kind_of_model_is_valued_between_its_steps(process):
    trade = la.Trade(la.Forward(100), la.Exercise(1, [0.5, 1], rights=2, min_rights=2))
    found = measured(process, trade, [0.5], 0.02, epochs=2, paths=8_192)
    assert_holds(found["cva"], cva_of(lambda time: (1 + (time < 0.5)) * at_the_money(time), [0, 0.5, 1]), 0.01)


def test_a_swap_counts_its_running_coupon_between_the_dates():
    """In its only period, a payer swap is worth the floating amount less a bond, and their ratio is lognormal."""
    found = measured(RATES, la.Trade(la.Swap(0.035, 0.25, 1.25, 1, "payer", 1e4), la.Exercise()), 1, 0.02)
    loading = (math.exp(-0.03 * 0.25) - math.exp(-0.03 * 1.25)) / 0.03

    def exposure(time):
        variance = 1e-4 * loading**2 * math.expm1(0.06 * min(time, 0.25)) / 0.06
        return lattice.european_put(1e4 * 1.035 * GRID.discount(1.25), 1e4 * GRID.discount(0.25), variance, 1)

    assert_holds(found["cva"], cva_of(exposure, [0, 0.25, 1.25]), 0.005)


def test_under_collateral_the_spike_of_a_payment_lasts_one_margin_period():
    """Until it is paid, the forward is exposed to the period's move. Then we wait for any collateral that we posted."""
    found = measured(NO_INTEREST, FORWARD, [0.5], 0.02, collateral={"margin_period": 0.1}, epochs=8, paths=8_192)
    truth = cva_of(lambda time: at_the_money(min(time, 0.1) if time < 1 else time - 0.1), [0, 0.1, 1, 1.1])
    assert_holds(found["cva"], truth, 0.15 * truth)
    assert_holds(found["peaks"]["epe"], at_the_money(1), 1.5)
    assert found["peaks"]["pfe"]["time"] == pytest.approx(1.1, abs=1e-5)  # when the most collateral is still out


def test_a_value_that_starts_just_under_the_minimum_transfer_is_called_for_once_a_day():
    """The forward is worth 4.8 today. More frequent calls would catch more of the paths that touch 5."""
    trade, terms = la.Trade(la.Forward(95.2), la.Exercise(0.1, 1, min_rights=1)), {"minimum_transfer": 5}
    found = measured(NO_INTEREST, trade, ["20D"], 0.02, collateral=terms | {"margin_period": "2D"}, paths=16_384)
    moves = np.random.default_rng(0).normal(-0.02 / 365, 0.2 / 365**0.5, (20, 100_000))
    value, held = 100 * np.exp(moves.cumsum(0)) - 95.2, 0
    for today in value[:18]:
        held = np.where(abs(today - held) >= 5, today, held)
    exposure = np.maximum(value[-1] - held, 0)
    error = 4 * exposure.std() / len(exposure) ** 0.5
    assert_holds({"low": found["epe"]["low"][0] - error, "high": found["epe"]["high"][0] + error}, exposure.mean(), 0.2)


def test_collateral_gives_one_cva_and_one_peak_on_any_dates():
    swap = la.Trade(la.Swap(0.035, 0, 2, 1, "payer", 1e6, float_frequency=2), la.Exercise())
    *coarse, fine = (measured(RATES, swap, count, 0.02, collateral={}, paths=2_048) for count in (2, 7, 104))
    for found in coarse:
        assert_holds(found["cva"], fine["cva"]["value"], 0.25 * fine["cva"]["value"])
        peak = found["peaks"]["pfe"]
        assert abs(peak["value"] - max(fine["pfe"]["value"])) < 4 * math.sqrt(2) * peak["stderr"] < 0.1 * peak["value"]
    assert max(coarse[1]["pfe"]["value"][:-1]) < fine["peaks"]["pfe"]["value"] / 2  # those dates miss every spike


def test_a_minimum_transfer_acts_as_under_daily_calls_and_ends_with_the_trade():
    terms = {"minimum_transfer": 4, "margin_period": "14D"}
    found = measured(NO_INTEREST, FORWARD, [0.5, 30], 0.02, collateral=terms, epochs=8, paths=8_192)
    moves = np.random.default_rng(0).normal(-0.02 / 365, 0.2 / 365**0.5, (365, 20_000))
    value = np.concatenate([0 * moves[:1], 100 * np.expm1(moves.cumsum(0))])
    held = [0 * value[0]] * 14
    for today in value:
        held.append(np.where(abs(today - held[-1]) >= 4, today, held[-1]))
    running = np.maximum(value - held[:366], 0)
    losses = 0.6 * 0.02 / 365 * np.exp(-0.02 * np.arange(380) / 365)
    by_path = np.trapezoid(losses[:366, None] * running, axis=0)
    by_path += np.trapezoid(losses[365:, None] * np.maximum(-np.array(held[365:]), 0), axis=0)
    error = 4 * by_path.std() / len(by_path) ** 0.5
    assert_holds({"low": found["cva"]["low"] - error, "high": found["cva"]["high"] + error}, by_path.mean(), 0.005)
    assert found["epe"]["high"][1] == found["ene"]["high"][1] == 0


def test_a_file_of_survival_chances_gives_the_cva_of_its_hazard(tmp_path):
    path = tmp_path / "survival.csv"
    path.write_text(f"tenor,survival\n1Y,{math.exp(-0.02)}\n5Y,{math.exp(-0.1)}\n")
    swap = la.Trade(la.Swap(0.035, 0.25, 0.75, 2, "payer", 1e4), la.Exercise())
    from_file, from_number = (measured(RATES, swap, 1, hazard, paths=256)["cva"] for hazard in (str(path), 0.02))
    assert from_file == pytest.approx(from_number, rel=1e-6)
