"""Exposure, against grids and formulas that share no code with it."""

import math

import numpy as np
import pytest
import torch
from benchmarks.random_sets import random_case
from exposures import CURVE, GRID, RATES, SHARE, assert_holds, assert_net_value, measured
from helpers import quick
from oracles import lattice, netting

import lightning_amer as la
from lightning_amer.portfolio.exposure.credit import Collateral


def two_puts():
    dates = lattice.even_dates(2, 4)
    deals = [netting.Deal(q, dates, netting.vanilla(-1, k, 38, 0.06, 0.25, 0)) for k, q in ((40, 1), (35, -1.5))]
    return (
        {"long": la.Trade(la.Put(40), la.Exercise(2, 4)), "short": la.Trade(la.Put(35), la.Exercise(2, 4), -1.5)},
        deals,
        dates,
    )


def test_the_grid_gives_the_values_of_another_grid():
    """Those are of the same two puts on twelve dates, and of a payer swaption of one into nine years."""
    dates = lattice.even_dates(2, 12)
    deals = [netting.Deal(q, dates, netting.vanilla(-1, k, 38, 0.06, 0.25, 0)) for k, q in ((40, 1), (35, -1.5))]
    assert netting.exposures(deals, dates, dates)[0][[0, 4, 10]] == pytest.approx([1.0282, 0.6719, 0.1623], abs=4e-4)
    swap, years = netting.yearly_swap(GRID, 0.04, 1, 10, 1), list(range(1, 10))
    epe, ene = netting.exposures(
        [netting.Deal(1e4, years, swap, swap)], years, [GRID.covariance(t)[0, 0] for t in years]
    )
    assert [*epe[[0, 4, 8]], *ene[[4, 8]]] == pytest.approx([452.0, 348.5, 77.3, 11.5, 11.9], abs=0.2)


def test_a_long_and_a_short_put_hold_the_grid_netted_and_by_trade():
    trades, deals, dates = two_puts()
    hazard = {"times": [1, 2], "values": [0.01, 0.05]}
    found = measured(SHARE, trades, 4, hazard, 0.25, epochs=8, own_hazard=0.02)
    epe, ene = netting.exposures(deals, dates, dates)
    assert found["times"] == dates and found["certified"]
    assert_holds(found["epe"], epe, 0.08)
    assert_holds(found["ene"], ene, 0.2)
    assert_holds(found["cva_on_dates"], 0.75 * -np.diff(np.exp([0, -0.005, -0.01, -0.035, -0.06])) @ epe, 0.002)
    assert_holds(found["dva_on_dates"], 0.6 * -np.diff(np.exp(-0.02 * np.array([0, *dates]))) @ ene, 0.002)
    of_theirs = netting.adjustments(
        deals, dates, lambda t: np.where(t < 1, 0.01 * np.exp(-0.01 * t), 0.05 * np.exp(0.04 - 0.05 * t))
    )
    assert_holds(found["cva"], 0.75 * of_theirs[0], 0.002)
    assert_holds(found["dva"], 0.6 * netting.adjustments(deals, dates, lambda t: 0.02 * np.exp(-0.02 * t))[1], 0.002)
    assert_holds(found["by_trade"]["short"]["ene"], netting.exposures(deals[1:], dates, dates)[1], 0.2)
    assert max(found["by_trade"]["short"]["epe"]["high"]) < 0.005


def test_untrained_networks_still_hold_the_grid():
    trades, deals, dates = two_puts()
    found = measured(SHARE, trades, dates, 0.02, training=la.Training(1, learning_rate=1e-9), data=la.PathData(64, 1))
    for entry, truth in zip((found["epe"], found["ene"]), netting.exposures(deals, dates, dates), strict=True):
        assert_holds(entry, truth, 6)
    assert_holds(found["cva"], 0.6 * netting.adjustments(deals, dates, lambda t: 0.02 * np.exp(-0.02 * t))[0], 0.1)
    assert "Set a tolerance" in found["warnings"][0]


def test_swaptions_deliver_their_swaps_or_cash():
    case = random_case(3)
    assert {getattr(trade.payoff, "_is_delivered", None) for trade in case.trades} == {True, False}
    found = measured(case.process, case.trades, case.times, case.hazard, epochs=6, paths=49_152)
    widest = 0.06 * max(*case.epe, *case.ene)
    assert_holds(found["epe"], case.epe, widest)
    assert_holds(found["ene"], case.ene, widest)
    assert_holds(found["cva_on_dates"], case.cva_on_dates, 0.05 * case.cva_on_dates)


def exchange(first, second, variance):
    """Return Margrabe's value of the right to swap one lognormal amount for another."""
    return lattice.european_put(second, first, variance, 1)


@pytest.mark.parametrize("floating_rate", ["term", "overnight"])
def test_a_running_coupon_is_exposed_as_an_option_on_its_rate(floating_rate):
    """In its only period, a payer swap is worth the floating amount less a bond, and their ratio is lognormal."""
    swap = la.Swap(0.035, 0.25, 1.25, 1, "payer", 1e4, floating_rate=floating_rate)
    found = measured(RATES, [la.Trade(swap, la.Exercise())], [0.75, 1.25], paths=32_768)
    moments = (np.arange(3_000) + 0.5) / 4_000  # up to the date

    def duration(end):
        return -np.expm1(-0.03 * np.maximum(end - moments, 0)) / 0.03

    is_random = moments < (0.25 if floating_rate == "term" else 0.75)
    variance = 1e-4 * ((duration(1.25) - duration(0.25)) ** 2 * is_random).sum() / 4_000
    floating, fixed = 1e4 * GRID.discount(0.25), 1e4 * 1.035 * GRID.discount(1.25)
    assert_holds(found["epe"], [exchange(floating, fixed, variance), 0], 0.5)
    assert_holds(found["ene"], [exchange(fixed, floating, variance), 0], 0.5)


def test_a_booked_swap_in_mid_life_keeps_each_coupon_until_it_is_paid():
    terms = {"calendar": "TARGET", "float_frequency": 2, "payment_lag": 2, "current_fixing": 0.05}
    swap = la.Swap(0.01, "2026-11-16", "2028-11-16", 1, "payer", 1e4, **terms)
    exercise = la.Exercise(valuation_date="2027-01-04")
    found = measured(RATES, [la.Trade(swap, exercise)], ["2027-01-04", "2027-05-18", "2027-05-19"], paths=16_384)
    price, coupon = la.price(RATES, swap, exercise).price, 1e4 * 0.05 * 182 / 360 * GRID.discount(135 / 365)
    assert found["dates"][1] == "2027-05-18"
    assert_net_value(found, [price, price, price - coupon], 1.5)


def test_a_cancellable_swap_is_the_swap_and_a_swaption_that_undoes_it():
    cancellable = la.Swap(0.035, 1, 4, 1, "receiver", 1e4, cancellable=True)
    found = measured(RATES, [la.Trade(cancellable, la.Exercise())], [0.5, 1, 2, 3], epochs=6)
    swap, years = netting.yearly_swap(GRID, 0.035, 1, 4, 1), [0.5, 1, 2, 3]
    deals = [netting.Deal(-1e4, (), swap, swap), netting.Deal(1e4, years[1:], swap, swap)]
    epe, ene = netting.exposures(deals, years, [GRID.covariance(year)[0, 0] for year in years])
    assert_holds(found["epe"], epe, 8)
    assert_holds(found["ene"], ene, 8)


def test_a_bond_that_is_surely_called_is_owed_from_the_notice_to_the_call():
    bond = la.CallableBond(0.2, 0, 3, 1, calls=[{"date": 1, "price": 100}], notice_days=73, spread=0.01)
    found = measured(RATES, [la.Trade(bond, la.Exercise(), -2)], [0.5, 0.9, 1], epochs=2, paths=8_192)
    owed = [240 * GRID.discount(1) * math.exp(-0.01 * (1 - time)) for time in (0.5, 0.9)]
    assert_holds(found["ene"], [*owed, 0], 0.6)


def test_a_call_between_two_coupons_is_paid_at_once():
    """The grid gave these. Until the call, the exposure is the price less the coupon that has been paid."""
    calls = [{"date": "2028-11-15", "price": 100}]
    bond = la.CallableBond(0.045, "2026-06-15", "2031-06-15", 1, "30/360", calls=calls)
    trade = la.Trade(bond, la.Exercise(valuation_date="2027-01-04"))
    found = measured(la.HullWhite(0.04, 0.03, 0.01), trade, ["2027-10-01", "2029-10-01"], epochs=8, paths=8_192)
    assert_holds(found["epe"], [98.012, 34.00], 8)


def test_a_swap_that_is_cancelled_with_notice_and_a_fee_is_worth_its_price_until_then():
    swap = la.Swap(0.03, "2028-01-12", "2030-01-12", 1, "receiver", 1e4, cancellable=True, notice_days=5, fee=10)
    exercise, rates = la.Exercise(valuation_date="2027-03-15"), la.HullWhite(0.025, 0.03, 0.007)
    found = measured(rates, la.Trade(swap, exercise), ["2027-10-01"], paths=8_192)
    assert_net_value(found, [quick(rates, swap, exercise, epochs=4).result.price], 6)


def test_a_bond_that_either_side_may_end_is_owed_until_the_one_that_does():
    """With a coupon of 20% it is surely called, and with none it is surely put. Either takes effect after a year."""
    rights = {"calls": [{"date": 1, "price": 101}], "puts": [{"date": 1, "price": 99}], "notice_days": 73}
    trades = {coupon: la.Trade(la.CallableBond(coupon, 0, 8, 1, **rights), la.Exercise()) for coupon in (0.2, 0)}
    found = measured(la.HullWhite(CURVE, 0.03, 0.002), trades, [0.5, 0.9, 1], epochs=2, paths=2_048)["by_trade"]
    for name, paid in (("0.2", 121), ("0", 99)):
        assert_holds(found[name]["epe"], [paid * GRID.discount(1)] * 2 + [0], 1)  # all of it for unseen paths


def test_a_convertible_that_is_only_a_risky_bond_loses_its_value_as_its_issuer_may_default():
    bond = la.Convertible(0, 0, 2, 1, conversion_ratio=1e-3, hazard=0.1, recovery=0.4)
    found = measured(SHARE, la.Trade(bond, la.Exercise(2, 1)), [0.5], 0.02, epochs=2, paths=2_048)

    def left(time):
        return 100 * math.exp(-0.32) + 40 * 0.1 / 0.16 * (np.exp(-0.16 * time) - math.exp(-0.32))

    times, weights = netting.nodes([0, 2], 12)
    assert_holds(found["epe"], [left(0.5)], 0.7)
    assert_holds(found["cva"], 0.6 * 0.02 * (weights * np.exp(-0.02 * times)) @ left(times), 0.02)


def test_an_american_trade_is_not_called_certified():
    found = measured(SHARE, la.Trade(la.Put(40), la.Exercise(1, 4, american=True)), 2, epochs=1, paths=256)
    assert not found["certified"] and "Trade 1 is American" in found["warnings"][0]


def test_a_note_owes_what_it_has_fixed_and_its_barrier_is_watched_between_the_dates():
    note = la.WorstOfNote(5, 2, knock_in=0.8, observations=100, payment_lag=36)
    process, exercise = la.BlackScholes(100, 0.03, 0.3), la.Exercise(1, 1, by="issuer")
    found = measured(process, [la.Trade(note, exercise)], [0.55, 0.7, 1.05, 1.2], paths=8_192)
    logs = np.cumsum(np.random.default_rng(0).normal(-0.015 / 100, 0.03, (200_000, 100)), 1)
    repaid = 100 - 100 * (logs.min(1) <= math.log(0.8)) * np.maximum(1 - np.exp(logs[:, -1]), 0)
    last, first = (5 + repaid.mean()) * math.exp(-0.03 * (1 + 36 / 365)), 5 * math.exp(-0.03 * (0.5 + 36 / 365))
    error = 4 * repaid.std() / len(repaid) ** 0.5
    widened = {"low": np.subtract(found["epe"]["low"], error), "high": np.add(found["epe"]["high"], error)}
    assert_holds(widened, [first + last, last, last, 0], 2)


@pytest.mark.parametrize(
    "process",
    [
        la.Merton(38, 0.06, 0.25, 0.0, -0.2, 0.1),
        la.LocalVolatility(38, 0.06, {"times": [1], "spots": [38], "values": [[0.25]]}),
    ],
    ids=["own terms", "inner steps"],
)
def test_europeans_with_different_dates_share_the_paths_of_any_model(process):
    trades = [la.Trade(la.Put(40), la.Exercise(1, 1)), la.Trade(la.Call(40), la.Exercise(0.7, 1), -1)]
    found = measured(process, trades, [0.5], epochs=3, paths=8_192)
    deals = [netting.Deal(q, [t], netting.vanilla(-q, 40, 38, 0.06, 0.25, 0)) for t, q in ((1, 1), (0.7, -1))]
    assert_holds(found["epe"], netting.exposures(deals, [0.5, 0.7, 1], [0.5, 0.7, 1])[0][:1], 0.4)


def test_swaps_of_different_lengths_share_one_market_model():
    trades = [la.Trade(la.Swap(0.03, 1, end, 1, "payer", 1e4), la.Exercise(), sign) for end, sign in ((2, -1), (4, 1))]
    found = measured(la.LiborMarket(CURVE, 1, 0.2), trades, [0.5, 1.5, 2.5, 3, 9], paths=32_768)
    bonds = [1e4 * GRID.discount(year) for year in range(5)]
    left = [bonds[start] - bonds[4] - 0.03 * sum(bonds[start + 1 :]) for start in (2, 2, 2, 3)]
    assert_net_value(found, [*left, 0], 4)


def test_a_commodity_with_rights_for_every_date_is_a_strip_of_forwards():
    gas = la.MeanReverting({"times": [0.5, 1], "values": [34, 31]}, 0.03, 4, 0.6)
    found = measured(
        gas, [la.Trade(la.Forward(30), la.Exercise(1, 4, rights=4, min_rights=4))], 4, epochs=1, paths=8_192
    )
    forwards = [(price - 30) * math.exp(-0.03 * k / 4) for k, price in enumerate((34, 34, 31, 31), start=1)]
    assert_net_value(found, [sum(forwards[k:]) for k in range(1, 5)], 1)


def test_pfe_and_collateral_of_a_forward_lie_within_their_errors():
    """With no interest, the forward is worth the spot less the strike."""
    trades, collateral = (
        [la.Trade(la.Forward(100), la.Exercise(1, 1, min_rights=1))],
        {"margin_period": 0.1, "threshold": 0},
    )
    found = measured(la.BlackScholes(100, 0, 0.2), trades, [0.5], 0.02, 0.4, 0.99, collateral, epochs=8)
    pfe = found["uncollateralised"]["pfe"]
    assert abs(pfe["value"][0] - 100 * math.expm1(2.32635 * 0.2 * 0.5**0.5 - 0.01)) < 3 * pfe["stderr"][0] < 3
    assert_holds(found["uncollateralised"]["epe"], [lattice.european_put(100, 100, 0.02, 1)], 0.3)
    assert_holds(found["epe"], [lattice.european_put(100, 100, 0.004, 1)], 0.4)  # an option on the period's move
    assert not found["certified"]
    assert found["cva_on_dates"]["value"] < found["uncollateralised"]["cva_on_dates"]["value"] / 2


def test_collateral_moves_only_beyond_the_threshold_and_by_the_least_transfer():
    value = torch.tensor([[4.0], [12], [13], [16], [-9], [0]])
    assert Collateral(5, 3, 0).balances(value)[:, 0].tolist() == [0, 0, 7, 7, 11, -4, 0]
    ending = torch.tensor([[4.0], [1], [0]])  # what is left once the trades have ended goes back, however small
    assert Collateral(0, 3, 0).balances(ending)[:, 0].tolist() == [0, 4, 1, 0]


def test_opposite_positions_in_one_contract_cancel_exactly_and_a_table_has_every_trade():
    trades = [la.Trade(la.Swap(0.03, 1, 3, 1, "payer", 1e4), la.Exercise(), quantity) for quantity in (2, -2)]
    found = la.exposure(RATES, trades, [1.5], valuation=la.Valuation(1_024))
    frame = found.to_frame()
    assert frame.epe_high[0] == frame.ene_high[0] == 0 < frame.epe[1] == frame.ene[2]
    assert frame.trade.tolist()[1:] == ["1", "2"] and "certified" in repr(found)


PUT = la.Trade(la.Put(40), la.Exercise(1, 2))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"trades": []}, "trades: expected a list"),
        ({"trades": [la.Put(40)]}, "trade 1: expected a lightning_amer.Trade"),
        (
            {"trades": [PUT, la.Trade(la.Put(40), la.Exercise(1, 2, valuation_date="2027-01-04"))]},
            "trade 2, exercise.val",
        ),
        (
            {"trades": {"x": la.Trade(la.Swaption(0.03, 1, 3, 1, "payer"), la.Exercise())}},
            "trade x, payoff: Swaption pays",
        ),
        ({"dates": "3M"}, "a count, a list or a schedule"),
        ({"dates": [1, 0.5]}, "in order"),
        ({"hazard": 2}, "write 0.02 or 2%"),
        ({"hazard": -0.01}, "cannot be negative"),
        ({"recovery": 40}, "at most 1"),
        ({"quantile": 95}, "write 0.99 or 99%"),
        ({"collateral": {"margin_period": 10}}, "such as 14D"),
        ({"collateral": {"treshold": 1}}, "did you mean threshold"),
        ({"sede": 1}, "did you mean seed"),
    ],
)
def test_bad_input_is_refused_by_name(changes, words):
    with pytest.raises(la.InputError, match=words):
        la.exposure(**{"process": SHARE, "trades": [PUT], "dates": 2, **changes})
