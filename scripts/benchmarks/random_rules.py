"""Random contracts, each with a random rule for its decisions, and the exact values of both."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from oracles import lattice as exact
from oracles import rules

import lightning_amer as la

KINDS = "put", "call", "issuer", "rights", "storage"


class Case(NamedTuple):
    """What is audited, and the truth."""

    kind: str
    contract: tuple[la.Process, Any, la.Exercise]
    rule: Callable[[np.ndarray, float], np.ndarray]
    price: float
    policy_value: float

    @property
    def shortfall(self) -> float:
        return abs(self.price - self.policy_value)


def random_case(seed: int) -> Case:
    """Return a case of each kind in turn. Its rule is a threshold that moves with time and with what is left."""
    rng, kind = np.random.default_rng([seed, 7]), KINDS[seed % len(KINDS)]
    spot, rate, dividend_yield = 10 ** rng.uniform(0, 3), rng.uniform(0, 0.1), rng.uniform(0, 0.1)
    volatility, maturity, count = rng.uniform(0.1, 0.5), rng.uniform(0.25, 3), int(rng.integers(4, 13))
    dates, deviation = exact.even_dates(maturity, count), volatility * math.sqrt(maturity)
    strike, depth, slope = spot * math.exp(deviation * rng.uniform(-0.5, 0.5)), rng.uniform(0, 1.5), rng.uniform(0, 1)
    payoff, paid = (la.Call(strike), exact.call(strike)) if kind == "call" else (la.Put(strike), exact.put(strike))
    lattice = exact.Lattice(paid, spot, rate, volatility, dates, dividend_yield, points=2**13)

    def is_deep(states: np.ndarray, time: float, sign: float = -1) -> np.ndarray:
        return sign * np.log(states[:, 0] / strike) > deviation * depth * (1 - slope * time / maturity)

    def option(states: np.ndarray, time: float) -> np.ndarray:
        return np.where(is_deep(states, time, 1 if kind == "call" else -1), "exercise", "hold")

    def issuer(states: np.ndarray, time: float) -> np.ndarray:
        return np.where(is_deep(states, time), "hold", "call")

    def several(states: np.ndarray, time: float) -> np.ndarray:
        is_pressed = (states[:, 1] > (maturity - time) * count / maturity + 0.5) & (states[:, 0] < strike)
        return np.where((is_deep(states, time) | is_pressed) & ~states[:, 2:].any(1), "exercise", "hold")

    def storing(states: np.ndarray, time: float) -> np.ndarray:
        sells = (states[:, 1] > 0) & (is_deep(states, time, 1) | (time > 0.7 * maturity))
        buys = (states[:, 1] < 3) & is_deep(states, time) & (time < 0.6 * maturity)
        return np.select([sells, buys], ["withdraw 1", "inject 1"], "hold")

    terms: dict[str, Any] = {}
    contract: Any = payoff
    rule, decisions = option, rules.one_right(lattice)
    if kind == "issuer":
        terms, rule, decisions = {"by": "issuer"}, issuer, rules.one_right(lattice, -1)
    elif kind == "rights":
        terms = {"rights": int(rng.integers(2, 6)), "refraction": float(rng.choice([0, 1.5])) * maturity / count}
        rule, decisions = several, rules.rights(lattice, terms["rights"], terms["refraction"])
    elif kind == "storage":
        cost = 0.01 * spot
        contract = la.Storage(3, 1, 1, inventory=1, injection_cost=cost, withdrawal_cost=cost, unit=1)
        rule, decisions = storing, rules.store(lattice, 3, 1, cost)
    process = la.BlackScholes(spot, rate, volatility, dividend_yield)
    parts = process, contract, la.Exercise(maturity, count, **terms)
    return Case(kind, parts, rule, decisions.value(), decisions.value(rule))
