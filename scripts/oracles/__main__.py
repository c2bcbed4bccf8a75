"""Compute the true values of some example configs, without the product."""

import argparse
from typing import Any

from oracles import switching
from oracles.barriers import Grid, Note
from oracles.games import ConvertibleGrid
from oracles.lattice import Lattice, even_dates, put
from oracles.rates import GaussianRates
from oracles.swing import SwingGrid, forwards_on


def bermudan_put() -> float:
    return Lattice(put(40), 36, 0.06, 0.2, even_dates(1, 50)).value


def autocall() -> float:
    terms = Note(2, even_dates(3, 12), (), 80, True, 60, observations=[3], autocall=[100] * 11 + [None])
    return terms.on(Grid(100, 0.03, 0.25, 3, 0.01))["value"]


def hull_white() -> float:
    rates = GaussianRates([1, 5, 10, 30], [0.03, 0.034, 0.037, 0.039], [0.03], [0.01])
    return 10_000 * rates.swaption(0.04, range(1, 11), range(1, 10))


def _gas(dates: int) -> tuple[Any, ...]:
    times = even_dates(1, dates)
    return times, forwards_on(times, [0.25, 0.5, 0.75, 1], [34, 27, 26, 33])[0], 0.03, 8, 0.9


def swing() -> float:
    return SwingGrid(lambda spot: spot - 30, *_gas(365), rights=100, least=80).value  # type: ignore[misc]


def storage() -> float:
    terms = switching.storage(100, lambda _: 1, lambda _: 2, 50, 50, (0.2, 0.1), unit=1)
    return switching.SwitchingGrid(terms, *_gas(365)).value


def take_or_pay() -> float:
    return switching.SwitchingGrid(switching.take_or_pay(31, [1, 3], [110, 130], 3, sign=1, unit=1), *_gas(52)).value


def convertible() -> float:
    calls, puts = dict.fromkeys(range(24, 60), 110), {36: 105}
    return ConvertibleGrid(100, 0.05, 0.2, 0, 5, 60, 6, 0.08, 1, calls, puts, hazard=0.02).solved()["value"]


VALUES = {"put": bermudan_put} | {
    each.__name__: each for each in (autocall, hull_white, swing, storage, take_or_pay, convertible)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("scripts/oracle", description=__doc__)
    parser.add_argument("config", nargs="?", choices=VALUES, help="one of configs/; by default all of these")
    chosen = parser.parse_args().config
    for name in [chosen] if chosen else VALUES:
        print(f"{name:<11} {VALUES[name]():.6f}", flush=True)
