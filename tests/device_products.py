"""A small contract of every kind, for the tests on a pretend GPU and on a real one. A new product joins by a line."""

import math

import numpy as np
import torch
from helpers import put_contract
from own_payoffs import Plant

import lightning_amer as la

YEAR = la.Exercise(1, 3)
UNLIKE = [0.1 + 0.01 * i for i in range(30)]
SKEW = {"times": [0, 1], "spots": [50, 150], "values": [[0.4, 0.2], [0.3, 0.2]]}


class HoldsTensors(la.PathPayoff):
    memory_names = ("best",)
    floor = torch.tensor([1.0])

    def __init__(self):
        self.parts = {"weights": [torch.tensor([0.3, 0.7])], "layer": torch.nn.Linear(1, 1).requires_grad_(False)}
        self.parts["layer"].load_state_dict({"weight": torch.ones(1, 1), "bias": torch.zeros(1)})

    def update(self, spot, memory, time):
        return torch.maximum(memory, self.parts["layer"]((spot @ self.parts["weights"][0])[:, None]))

    def forward(self, spot, memory, time):
        return torch.maximum(memory[:, 0] - 100, self.floor)


class OwnBasket(la.Payoff):
    def forward(self, spot):
        return (100 - spot.mean(-1)).relu()


class HoldsVolatilities(la.Process):
    def __init__(self):
        super().__init__([100, 100], 0.03, correlation=0.5)
        self.volatilities = torch.tensor([0.2, 0.3])

    def step(self, state, start, end, noise):
        deviation = self.volatilities * math.sqrt(end - start) * (self.spot / 100).float()
        return state * (self.log_growth(start, end, state) + deviation * self.correlate(noise) - deviation**2 / 2).exp()


PRODUCTS = {
    "American put with a dividend": (
        la.BlackScholes(36, 0.06, 0.2, dividends=[{"time": 0.4, "amount": 1}]),
        la.Put(40),
        la.Exercise(1, 4, at_start=True, american=True),
    ),
    "exercised today": (la.BlackScholes(20, 0.06, 0.2), la.Put(40), la.Exercise(1, 2, at_start=True)),
    "ranked": (la.BlackScholes(100, 0.05, UNLIKE, 0.1, 0.4), la.MaxCall(100), YEAR),
    "found index": (la.LocalVolatility(100, 0.05, SKEW, 0, 0.3, 9, max_step=0.5), OwnBasket(), YEAR),
    "basket": (la.BlackScholes(100, 0.05, UNLIKE[:10], 0, 0.3), la.BasketPut(100, [0.1] * 10), YEAR),
    "product": (la.BlackScholes(1, 0.05, 0.2, assets=3), la.ProductPut(1), YEAR),
    "Heston": (la.Heston(100, 0.05, 0.04, 0.04, 1, 0.3, -0.5, max_step=0.2), la.AsianPut(100), YEAR),
    "Merton": (la.Merton(100, 0.05, 0.2, 1, -0.2, 0.2), la.KnockOut(la.Put(100), lower=70), YEAR),
    "local volatility": (la.LocalVolatility(100, 0.05, SKEW, assets=2, max_step=0.2), la.MinPut(100), YEAR),
    "note": (
        la.BlackScholes([90, 50], 0.03, [0.3, 0.2], 0, 0.5, dividends=[{"time": 0.5, "fraction": 0.02}]),
        la.WorstOfNote(2, 3, initial=[100, 50], memory=True, knock_in=0.5, observations=12, autocall=1),
        la.Exercise(1, 3, by="issuer"),
    ),
    "Hull-White": (la.HullWhite(0.03, [0.5, 0.04], 0.01, -0.7), la.Swaption(0.03, 1, 3, 1, "payer"), la.Exercise(2, 2)),
    "market model": (
        la.LiborMarket(0.03, 2, [0.2, 0.1]),
        la.Swaption(0.03, 0.5, 1.5, 2, "payer"),
        la.Exercise(1, [0.4]),
    ),
    "cancellable swap": (
        la.HullWhite(0.03, 0.03, {"expiries": [1], "tenors": [1], "normal": [[0.01]]}, projection=0.032),
        la.Swap(0.03, 1, 3, 1, "payer", payment_lag=2, floating_rate="overnight", cancellable=True),
        la.Exercise(),
    ),
    "lookback on par quotes": (
        la.HullWhite({"index": "SOFR", "tenors": ["5Y"], "par_rates": [0.03]}, 0.03, 0.01),
        la.Swaption(0.03, "1Y", "3Y", 1, "payer", day_count="ACT/360", index="SOFR", lookback_days=5),
        la.Exercise(valuation_date="2027-01-04"),
    ),
    "bond off the model's dates": (
        la.LiborMarket(0.03, 1, 0.2, max_step=0.5),
        la.CallableBond(0.04, 0, 1.5, 2, calls=[{"date": 0.7, "price": 100}], spread=0.01),
        la.Exercise(),
    ),
    "implied surface": (
        la.LocalVolatility(
            36, 0.06, {"times": [0.5, 1], "strikes": [30, 40], "implied": [[0.25, 0.2]] * 2}, max_step=0.2
        ),
        *put_contract()[1:],
    ),
    "a user's tensors": (HoldsVolatilities(), HoldsTensors(), YEAR),
    "several rights": put_contract(rights=2, min_rights=1, refraction=0.3),
    "swing": (
        la.MeanReverting({"times": [0.5, 1], "values": [34, 27]}, 0.03, [4, 0], [0.6, 0.2], 0.3),
        la.Forward(30),
        la.Exercise(1, 4, rights=3, min_rights=2),
    ),
    "storage": (la.MeanReverting(30, 0.03, 4, 0.6), la.Storage(3, 1, 2, 1, 1), la.Exercise(1, 2, at_start=True)),
    "driver": (la.BlackScholes(100, 0.01, [0.2, 0.3], 0, 0.3, borrowing_rate=0.06), la.MaxCall(100), YEAR),
    "rough Bergomi": (la.RoughBergomi(100, 0.05, 0.09, 0.1, 1.5, -0.7, 3), la.Put(100), YEAR),
    "Heston assets": (la.Heston([100, 90], 0.05, 0.04, 0.04, 1, 0.3, [-0.5, 0], max_step=0.2), la.MaxCall(100), YEAR),
    "plant": (la.BlackScholes(30, 0.03, 0.3), Plant(29, 2, 1), la.Exercise(1, 2)),
    "term sheet": (
        la.BlackScholes(100, 0.03, 0.25),
        la.TermSheet(
            [
                {"dates": 4, "do": "if worst(initial) <= 0.8:\n    hit = 1"},
                {"dates": 2, "do": "pay(0 if hit else 2)\nif spot() > 120:\n    stop()", "payment_lag": 2},
                {"dates": [0.5], "issuer_may": 1, "if": "not hit"},
            ],
            {"initial": [100]},
            {"hit": 0},
        ),
        la.Exercise(1),
    ),
    "term sheet on rates": (
        la.HullWhite(0.03, 0.03, 0.01),
        la.TermSheet(
            [
                {"dates": 8, "do": "earned += swap_rate(3) < 0.035"},
                {"dates": 2, "do": "pay(earned * discount(1))\nearned = 0"},
                {"dates": [1], "holder_may": 3},
            ],
            state={"earned": 0},
        ),
        la.Exercise(2),
    ),
    "several currencies": (
        la.CrossAsset(
            {code: {"rate": 0.03, "mean_reversion": 0.03, "volatility": 0.01} for code in ("EUR", "USD")},
            {"EURUSD": {"spot": 1.1, "volatility": {"times": [1], "implied": [0.1]}}},
            correlation=[["USD", "EURUSD", 0.3]],
        ),
        la.TermSheet(
            [
                {"dates": [1, 2], "do": 'pay(100 * swap_rate(1, "USD"))', "currency": "USD", "payment_lag": 2},
                {"dates": [1], "issuer_may": 3},
            ]
        ),
        la.Exercise(),
    ),
    "floating bond": (
        la.HullWhite(0.03, 0.03, 0.01),
        la.FloatingBond("SOFR", "1M", "13M", 2, cap=0.035, calls=[{"date": "7M", "price": 100}], notice_days=5),
        la.Exercise(valuation_date="2027-01-04"),
    ),
    "soft call with a notice": (
        la.BlackScholes(100, 0.03, 0.3),
        la.Convertible(
            0.03,
            0,
            1,
            1,
            1,
            calls=[{"start": 0.3, "end": 1, "price": 100}],
            trigger="110%",
            trigger_days=[2, 3],
            notice_days=30,
        ),
        la.Exercise(1, 3),
    ),
    "sloping ratchets at negative prices": (
        la.MeanReverting(-2, 0.03, 4, 0.3, shift=50),
        la.Storage(20, {"inventories": [0, 20], "rates": [14, 5], "between": "linear"}, 12, unit=1),
        la.Exercise(1, 2),
    ),
    "convertible": (
        la.BlackScholes(100, 0.03, 0.3),
        la.Convertible(0.03, 0, 1, 1, 1, calls=[{"date": 0.5, "price": 104}], hazard=0.02, recovery=0.4),
        la.Exercise(1, 2),
    ),
}


def priced(product, device, model=la.MethodII):
    """Return a product's result with all its parts, on a budget of a second or two."""
    options = {"substeps": 2} if product == "driver" else {}
    budget = {"training": la.Training(3 if model is la.MethodII else 1), "data": la.PathData(512, 15)}
    valuation = la.Valuation(16_384, 512, confidence=0.9999, by_asset=product != "ranked")
    return la.price(*PRODUCTS[product], model=model, device=device, valuation=valuation, **budget, **options)


def assert_alike(result, other):
    """Another device draws other numbers, so only the intervals and the stated errors can be compared."""
    (low, high), (other_low, other_high) = result.confidence_interval, other.confidence_interval
    assert low <= other_high and other_low <= high, (result, other)
    assert result.width <= 10 * other.width + 1e-6 * abs(other.price), (result, other)
    assert result.withheld.keys() == other.withheld.keys() and result.greeks.keys() == other.greeks.keys()
    for name, greek in result.greeks.items():
        theirs = other.greeks[name]
        assert greek.reason == theirs.reason, name
        if greek.reason is None:
            room = 5 * np.hypot(greek.stderr, theirs.stderr) + 1e-5 * np.abs(theirs.value)
            assert (np.abs(np.subtract(greek.value, theirs.value)) <= room).all(), (name, greek, theirs)
