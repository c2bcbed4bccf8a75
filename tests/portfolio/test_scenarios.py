"""Certified changes, and the arithmetic of intervals."""

import math

import pytest
from oracles import lattice as exact

import lightning_amer as la
from lightning_amer.inputs import specs
from lightning_amer.inputs.written import Written
from lightning_amer.kernel.interval import Interval, total
from lightning_amer.kernel.sampling import Estimate
from lightning_amer.portfolio.scenarios.moves import Move

DATES = exact.even_dates(1, 3)
SMALL = {"training": la.Training(6), "data": la.PathData(512, 20, validation_paths=64)}
SURE = la.Valuation(8_192, 512, confidence=0.99994)  # four standard errors


def market(spot=40, volatility=0.25):
    return la.BlackScholes(spot, 0.06, volatility)


def test_a_ladder_holds_the_lattice_for_each_trade_and_for_all():
    def value(strike, spot=40, volatility=0.25):
        return exact.Lattice(exact.put(strike), spot, 0.06, volatility, DATES).value

    moves = {"-50%": {"spot": 20}, "a tick": {"spot": 40.01}, "+50%": {"spot": 60}, "vol": {"volatility": 0.3}}
    trades = {"long": la.Trade(la.Put(40), la.Exercise(1, 3), 2), "short": la.Trade(la.Put(30), la.Exercise(1, 3), -3)}
    result = la.scenarios(
        market(), trades, {name: market(**move) for name, move in moves.items()}, valuation=SURE, **SMALL
    )
    found = result.to_dict()
    for name, move in moves.items():
        long, short = 2 * (value(40, **move) - value(40)), -3 * (value(30, **move) - value(30))
        for entries, truth in zip(
            (found["by_trade"]["long"], found["by_trade"]["short"], found["changes"]),
            (long, short, long + short),
            strict=True,
        ):
            assert entries[name]["low"] <= truth <= entries[name]["high"] < entries[name]["low"] + 0.5, name
    assert len(result.to_frame()) == 12 and "a tick" in repr(result)


def test_common_paths_resolve_a_move_that_is_far_smaller_than_the_prices_error():
    trade, untrained = la.Trade(la.Put(40), la.Exercise(1, 1)), la.Training(1, learning_rate=1e-9)
    found = la.scenarios(
        market(), trade, {"tick": market(40.01)}, valuation=SURE, training=untrained, data=la.PathData(64, 1)
    )
    change = found.to_dict()["changes"]["tick"]
    before, after = (exact.european_put(spot * math.exp(0.06), 40, 0.0625, math.exp(-0.06)) for spot in (40, 40.01))
    assert change["low"] <= after - before <= change["high"] < change["low"] + 0.002


def test_a_tolerance_is_met_and_a_note_is_not_struck_again():
    note, exercise = la.WorstOfNote(0, 1, knock_in=1.0), la.Exercise(1, 1, by="issuer")  # a bond less a put
    found = la.scenarios(
        market(),
        [la.Trade(note, exercise)],
        {"fall": market(32)},
        0.1,
        valuation=la.Valuation(confidence=0.99994),
        **SMALL,
    ).to_dict()
    before, after = (2.5 * exact.european_put(spot * math.exp(0.06), 40, 0.0625, math.exp(-0.06)) for spot in (40, 32))
    assert found["changes"]["fall"]["low"] <= before - after <= found["changes"]["fall"]["high"]
    assert found["tolerance"] == {"requested": 0.1, "met": True}


def test_a_swap_changes_exactly_and_a_scenario_that_fails_withholds_only_itself():
    today, swap = la.HullWhite(0.03, 0.1, 0.01), la.Trade(la.Swap(0.03, 0, 2, 1, "payer", 100), la.Exercise(), -1)
    moved = {"up": la.HullWhite(0.04, 0.1, 0.01), "same": today, "broken": la.LiborMarket(-0.01, 1, 0.2)}
    up, same, broken = la.scenarios(today, [swap], moved).to_dict()["changes"].values()
    before, after = (100 - 3 * math.exp(-rate) - 103 * math.exp(-2 * rate) for rate in (0.03, 0.04))
    assert up["low"] <= before - after <= up["high"] < up["low"] + 1e-6
    assert same == {"value": 0, "low": 0, "high": 0}
    assert broken["value"] is None and "trade 1: process.shift" in broken["withheld"]


@pytest.mark.parametrize(
    ("moved", "words"),
    [
        ({}, "at least one"),
        ({"x": 0.9}, "scenario x: expected"),
        ({"x": la.BlackScholes([1, 2], 0, 0.2)}, "its assets"),
    ],
)
def test_bad_scenarios_are_refused(moved, words):
    with pytest.raises(la.InputError, match=words):
        la.scenarios(market(), [la.Trade(la.Put(40), la.Exercise(1, 1))], moved)


def test_gaps_add_and_errors_combine_and_a_short_position_swaps_the_ends():
    one, other = Interval(10, Estimate(9, 3), Estimate(11, 5)), Interval(1, Estimate(0, 6), Estimate(2, 2)).times(-2)
    assert total([one, other]).ends(2) == {"value": 8, "low": 5 - 2 * 5, "high": 11 + 2 * 13}
    assert total([one, other], independent=False).ends(2) == {"value": 8, "low": 5 - 2 * 7, "high": 11 + 2 * 17}


PAIR = la.BlackScholes(
    [100, 50], 0.03, {"times": [1], "values": [0.2]}, correlation=[[1, 0.5], [0.5, 1]], names=["A", "B"]
)
CURVES = la.HullWhite({"times": [2], "discount_factors": [0.9]}, 0.1, 0.01, projection=0.04)


@pytest.mark.parametrize(
    ("process", "move", "expected"),
    [
        (PAIR, ("shift", "spot", Written(-0.5, "-50%"), None), {"spot": [50, 25]}),
        (PAIR, ("shift", "spot", -0.5, "B"), {"spot": [100, 49.5]}),
        (PAIR, ("set", "dividend_yield", 0.5, "A"), {"dividend_yield": [0.5, 0]}),
        (PAIR, ("scale", "volatility", 2, None), {"volatility": {"times": [1], "values": [0.4]}}),
        (PAIR, ("shift", "correlation", 0.25, None), {"correlation": [[1, 0.75], [0.75, 1]]}),
        (
            CURVES,
            ("shift", "rate", 0.01, None),
            {"rate": {"times": [2], "discount_factors": [0.9 * math.exp(-0.02)]}, "projection": 0.05},
        ),
        (CURVES, ("shift", "projection", 0.01, None), {"projection": 0.05}),
    ],
)
def test_a_move_changes_its_own_argument_alone(process, move, expected):
    moved = Move(*move, "field").applied(process, None)
    assert specs.plain(moved)["init_args"] == specs.plain(process)["init_args"] | expected


@pytest.mark.parametrize(
    ("process", "move", "words"),
    [
        (CURVES, ("shift", "rate", 25, None), "write 25bp"),
        (CURVES, ("scale", "rate", 2, None), "not given as levels"),
        (PAIR, ("shift", "rate", 0.01, "A"), "no entry for each asset"),
    ],
)
def test_a_move_that_has_no_clear_meaning_is_refused(process, move, words):
    with pytest.raises(la.InputError, match=words):
        Move(*move, "field").applied(process, None)
