"""Python callers get the command line's checks, as exceptions that name the field."""

import math

import pytest
from helpers import fit, put_contract

import lightning_amer as la

BS, STOCK, PUT, YEAR = la.BlackScholes, *put_contract()
CASES = [
    ("process.volatility: expected at least 0", lambda: BS(36, 0.06, -0.2)),
    ("process.volatility: 20 means 2000%.*write 0.2 or 20%", lambda: BS(36, 0.06, 20)),
    (r"process.volatility\[1\]: expected a finite", lambda: BS(36, 0.06, [0.2, math.nan])),
    ("process.volatility: 6.19 means 619%.*write it with its sign", lambda: BS(36, 0.06, 6.19)),
    ("process.volatility: expected at most 10", lambda: BS(36, 0.06, "2000%")),
    ("process.volatility: expected at least 0", lambda: BS(36, 0.06, "-20%")),
    ("model.valuation.confidence: .*99.9%", lambda: la.Valuation(confidence=95)),
    ("exercise.maturity: .*time zone", lambda: la.Exercise("2030-01-01T16:00Z", 1, valuation_date="2030-01-01T09:00")),
    ("process.rate: 6 means 600%", lambda: BS(36, 6, 0.2)),
    ("process.rate: .*decimal point", lambda: BS(36, "0,06", 0.2)),
    ("process.rate: 2 times but 1 values", lambda: BS(36, {"times": [1, 2], "values": [0.1]}, 0.2)),
    ("process.rate.time: unknown key; did you mean times", lambda: BS(36, {"time": [1], "values": [0.1]}, 0.2)),
    ("process.rate.times: a value holds up to", lambda: BS(36, {"times": [0, 1], "values": [0.1, 0.2]}, 0.2)),
    ("exercise.american: .*set exercise.opens", lambda: la.Exercise(1, [0.9, 0.92, 0.94, 0.96, 0.98], american=True)),
    ("process.spot: expected a number above 0", lambda: BS(0, 0.06, 0.2)),
    ("process.spot: expected a number", lambda: BS(True, 0.06, 0.2)),
    ("process.volatility: has 3 items, but process.spot gives 2", lambda: BS([1, 2], 0, [0.1, 0.2, 0.3])),
    ("process.assets: expected at most 5,000", lambda: BS(1, 0, 0.2, assets=10**9)),
    ("process.correlation: -0.5 is impossible for 5 assets.*-0.25", lambda: BS(1, 0, 0.2, 0, -0.5, 5)),
    (
        "process.correlation: .*not positive semi",
        lambda: BS(1, 0, 0.2, 0, [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]),
    ),
    ("process.correlation: .*make them equal", lambda: BS(1, 0, 0.2, 0, [[1, 0.5], [0.4, 1]])),
    ("process.correlation: the diagonal", lambda: BS(1, 0, 0.2, 0, [[0.04, 0.01], [0.01, 0.04]])),
    ("process.variance: expected at least 0", lambda: la.Heston(1, 0, -0.1, 0.1, 1, 0.2, 0)),
    ("process.jump_intensity", lambda: la.Merton(1, 0, 0.2, -1, 0, 0.1)),
    ("process.volatility: give a table", lambda: la.LocalVolatility(1, 0)),
    ("payoff.strike: expected a finite", lambda: la.Put(math.inf)),
    ("payoff: KnockOut needs a barrier", lambda: la.KnockOut(PUT)),
    ("payoff: KnockIn needs a barrier", lambda: la.KnockIn(PUT)),
    ("payoff.rebate: expected at least 0", lambda: la.KnockOut(PUT, 30, rebate=-1)),
    (r"process.dividends\[0\].fraction: .*write 0.05", lambda: BS(1, 0, 0.2, dividends=[{"time": 1, "fraction": 5}])),
    (
        r"process.dividends\[0\]: has both",
        lambda: BS(1, 0, 0.2, dividends=[{"time": 1, "amount": 1, "fraction": 0.1}]),
    ),
    ("exercise.by: .*did you mean issuer", lambda: la.Exercise(1, 4, by="isuer")),
    ("exercise.american: an issuer's call", lambda: la.Exercise(1, 8, american=True, by="issuer")),
    ("payoff.past_average", lambda: la.AsianPut(1, past_fixings=3)),
    ("payoff: Put pays on one asset, but the process has 2", lambda: la.price(BS([1, 2], 0, 0.2), PUT, YEAR)),
    ("payoff.weights: has 2 items for 1", lambda: la.price(STOCK, la.BasketPut(1, [1, 1]), YEAR)),
    ("payoff.observations", lambda: la.price(STOCK, la.AsianPut(40), la.Exercise(1, 8, american=True))),
    ("payoff: expected a lightning_amer.Payoff", lambda: la.price(STOCK, YEAR, PUT)),
    ("exercise.dates: 0.2 comes after 0.5", lambda: la.Exercise(1, [0.5, 0.2])),
    ("exercise.dates: 1.5 is past maturity", lambda: la.Exercise(1, [0.5, 1.5])),
    ("exercise.dates: expected a whole number", lambda: la.Exercise(1, 2.5)),
    ("exercise.dates: expected at most 20,000", lambda: la.Exercise(1, 10**12)),
    ("exercise.maturity: .*needs exercise.valuation_date", lambda: la.Exercise("2030-01-01", 4)),
    ("exercise.maturity: .*YYYY-MM-DD", lambda: la.Exercise("01/02/2030", 4, valuation_date="2029-01-01")),
    (
        "exercise.maturity: .*before the valuation date",
        lambda: la.Exercise("2020-01-01", 4, valuation_date="2029-01-01"),
    ),
    ("exercise.at_start: expected true or false", lambda: la.Exercise(1, 4, "false")),
    (
        "process.dividends: .*needs exercise.valuation_date",
        lambda: la.price(BS(1, 0, 0.2, dividends=[{"time": "2030-01-01", "amount": 1}]), PUT, YEAR),
    ),
    ("model.substeps: .*limit", lambda: la.price(STOCK, PUT, YEAR, substeps=90_000)),
    ("model.tolerance", lambda: la.price(STOCK, PUT, YEAR, tolerance=0)),
    ("model.valuation.paths: expected at most", lambda: la.Valuation(paths=10**15)),
    ("model.network.activation: .*did you mean softplus", lambda: la.Network(activation="softplu")),
    (
        "data.paths: training would hold",
        lambda: la.price(STOCK, PUT, YEAR, model=la.MethodI, data=la.PathData(paths=10**9)),
    ),
    (
        "data.steps: .*V4 is for MethodII",
        lambda: la.price(STOCK, PUT, YEAR, model=la.MethodI, data=la.PathData(steps=2)),
    ),
    ("trainer.precision", lambda: fit(la.MethodII(STOCK, PUT, YEAR), precision="bf16-mixed")),
]


@pytest.mark.parametrize(("message", "attempt"), CASES, ids=[message[:40] for message, _ in CASES])
def test_nonsense_is_refused(message, attempt):
    with pytest.raises(la.InputError, match=f"^{message}"):
        attempt()


def test_a_word_may_be_written_in_any_case():
    assert la.Swaption(0.03, 1, 3, 1, "Payer").side == "payer" and la.Exercise(1, 4, by="ISSUER").by == "issuer"
    assert (la.Network(activation="Softplus").activation, la.Training(optimizer="Adam").optimizer) == (
        "softplus",
        "adam",
    )
