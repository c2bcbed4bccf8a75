"""Run a book of every product on each business day, from before the trades start until after they end.

The market is still: nothing has any volatility to speak of, and every price follows its forward. A trade's value and
its cash must then only earn interest, which is all of its theta. Whoever should exercise does so, and records that on
the next day. With --moving the market has its usual volatility, and the run checks only that nothing fails.
"""

from __future__ import annotations

import argparse
import copy
import datetime
import math
import random
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd  # type: ignore[import-untyped]
import torch

import lightning_amer as la
from benchmarks.runs import print_table
from lightning_amer.market.indices import INDICES

RATE, FIRST_DAY, DAYS = 0.03, datetime.date(2027, 3, 1), 25
CHEAP = {
    "model": {
        "training": {"epochs": 1, "rounds": 1},
        "valuation": {"paths": 128, "gap_paths": 64, "greeks": False, "report": False, "resample": False},
    },
    "data": {"batches": 1, "batch_size": 32, "validation_paths": 16},
}


def days(*numbers: int) -> list[str]:
    """Return some days of March 2027, whose first is a Monday."""
    return [f"2027-03-{number:02}" for number in numbers]


def _trades() -> dict[str, dict[str, Any]]:
    def trade(market: str, name: str, exercise: Any = None, /, **terms: Any) -> dict[str, Any]:
        row = {"market": market, "payoff": {"class_path": name, **terms}}
        return row | {f"exercise.{key}": item for key, item in (exercise or {}).items()}

    option, european, put = {"dates": days(4, 9, 12)}, {"dates": days(12)}, {"class_path": "Put", "strike": 110}
    note = {"coupon": 2, "start": days(2)[0], "coupon_dates": days(5, 10, 15), "knock_in": 0.6, "memory": True}
    bond = {"coupon": 0.5, "start": days(2)[0], "end": days(16)[0], "frequency": 52}
    floating = {"index": "ESTR", "margin": 0.5, "start": days(2)[0], "end": days(16)[0], "frequency": 52}
    swap = {
        "strike": 0.5,
        "start": days(3)[0],
        "end": days(17)[0],
        "frequency": 52,
        "notional": 100,
        "day_count": "ACT/360",
    }
    lagged = {"calendar": "TARGET", "payment_lag": 2}
    sheet = [
        {"dates": days(3, 4, 5, 8, 9, 10), "do": "if spot() > 90:\n    count += 1"},
        {
            "dates": days(5, 10),
            "do": "pay(count)\ntotal += count\ncount = 0\nif total >= target:\n    stop()",
            **lagged,
        },
        {"dates": days(9), "issuer_may": "price", **lagged},
        {"dates": days(15), "do": "pay(100)"},
    ]
    floater = [
        {"dates": days(2, 9), "do": 'pay(100 * (rate("ESTR") + swap_rate(2)))', "paid_on": days(9, 16)},
        {"dates": days(16), "holder_may": "annuity(3)"},
    ]
    state, volumes = {"count": 0, "total": 0}, {"dates": days(3, 4, 5, 8, 9)}
    return {
        "put": trade("share", "Put", option, strike=110),
        "call": trade("share", "Call", option, strike=90),
        "max call": trade("pair", "MaxCall", european, strike=90),
        "forward": trade("share", "Forward", european | {"min_rights": 1}, strike=110),
        "several rights": trade("share", "Put", option | {"rights": 2}, strike=110),
        "Asian": trade("share", "AsianCall", european, strike=90, observations=days(3, 6, 10, 12)),
        "knock-in": trade("share", "KnockIn", european, payoff=put, upper=100.04, observations=days(3, 8, 10)),
        "knock-out": trade(
            "share", "KnockOut", european, payoff=put, upper=100.04, observations=days(3, 8, 10), rebate=3
        ),
        "note": trade("pair", "WorstOfNote", **note, **lagged),
        "autocall": trade("pair", "WorstOfNote", **note, autocall=[None, 0.9, None]),
        "autocall, paid later": trade("pair", "WorstOfNote", **note, **lagged, autocall=[None, 0.9, None]),
        "callable note": trade("pair", "WorstOfNote", {"dates": days(5, 10), "by": "issuer"}, **note, **lagged),
        "bond": trade("rates", "CallableBond", **bond),
        "called bond": trade(
            "rates", "CallableBond", **bond, calls=[{"date": days(11)[0], "price": 100}], notice_days=3
        ),
        "sinking bond": trade("rates", "CallableBond", **bond, notional=[100, 60]),
        "floating bond": trade("rates", "FloatingBond", **floating, cap=0.9),
        "called floater": trade(
            "rates", "FloatingBond", **floating, calls=[{"date": days(9)[0], "price": 100}], notice_days=2
        ),
        "convertible": trade("share", "Convertible", {"dates": days(8, 12)}, **bond, conversion_ratio=0.9),
        "converted": trade("share", "Convertible", {"dates": days(8, 16)}, **bond, conversion_ratio=1.2),
        "swap": trade("rates", "Swap", **swap, side="payer"),
        "overnight swap": trade("rates", "Swap", **swap, **lagged, side="payer", floating_rate="overnight"),
        "swap on an index": trade("rates", "Swap", **swap, **lagged, side="receiver", index="ESTR"),
        "cancelled swap": trade(
            "rates", "Swap", {"opens": days(5)[0]}, **swap, side="payer", cancellable=True, fee=0.1
        ),
        "swaption": trade("rates", "Swaption", **swap, side="receiver", notice_days=1),
        "European swaption": trade("rates", "Swaption", {"dates": days(3)}, **swap, side="receiver", index="ESTR"),
        "cash swaption": trade("rates", "Swaption", **swap, side="receiver", settlement="cash"),
        "storage": trade("gas", "Storage", volumes, capacity=3, injection=1, withdrawal=1, inventory=2),
        "swing": trade("gas", "Swing", volumes, strike=25, daily=[0, 1], total=[0, 3], taken=0),
        "sheet": trade("share", "TermSheet", events=sheet, state=state, terms={"target": 99, "price": 200}),
        "sheet that stops": trade("share", "TermSheet", events=sheet, state=state, terms={"target": 6, "price": 200}),
        "called sheet": trade("share", "TermSheet", events=sheet, state=state, terms={"target": 99, "price": 50}),
        "sheet on rates": trade("rates", "TermSheet", events=floater),
    }


TRADES = _trades()


class Step(NamedTuple):
    """One trade from a business day to the next."""

    trade: str
    day: datetime.date
    value: float
    cash: float
    unexplained: float  # the change of the two, less interest
    width: float  # of both days' intervals


def _markets(day: datetime.date, move: float | None) -> dict[str, Any]:
    growth = math.exp(RATE * (day - FIRST_DAY).days / 365) * (move or 1)
    share = {"class_path": "BlackScholes", "spot": 100 * growth, "rate": RATE, "volatility": 0.25 if move else 1e-5}
    calendar, fixings = INDICES["ESTR"].business_days, {}
    for past in calendar.business_days(FIRST_DAY, day)[:-1]:
        nights = (calendar.advanced(past, 1) - past).days
        fixings[str(past)] = math.expm1(RATE * nights / 365) * 360 / nights
    rates = {"class_path": "HullWhite", "rate": RATE, "mean_reversion": 0.05, "volatility": 0.01 if move else 1e-7}
    gas = {"class_path": "MeanReverting", "forward": 30 * (move or 1), "rate": RATE, "mean_reversion": 4}
    return {
        "share": share,
        "pair": share | {"assets": 2},
        "rates": rates | ({"fixings": {"ESTR": fixings}} if fixings else {}),
        "gas": gas | {"volatility": 0.6 if move else 1e-5},
    }


def _act(trade: dict[str, Any], row: Any, day: datetime.date) -> None:
    """Do what the day's output advises, as a desk would."""
    if (decision := row.get("decision_today")) in ("exercise", "call") and trade["payoff"]["class_path"] != "Forward":
        if str(day) != trade.get("exercise.dates", [""])[-1]:  # the last date needs no record
            trade["called_on" if decision == "call" else "exercised_on"] = str(day)
    elif (volume := row.get("nomination_volume", math.nan)) == volume:
        trade["payoff"]["inventory" if "inventory" in trade["payoff"] else "taken"] += volume
    elif trade.get("exercise.rights", 1) > 1 and str(day) in trade["exercise.dates"]:
        trade["exercise.rights"] -= 1


def steps(names: list[str], folder: Path, length: int = DAYS, is_moving: bool = False) -> Iterator[Step]:
    """Yield each trade's change on each business day of so many days."""
    trades, rng = {name: copy.deepcopy(TRADES[name]) for name in names}, random.Random(0)
    last: Any = None
    for day in INDICES["ESTR"].business_days.business_days(FIRST_DAY, FIRST_DAY + datetime.timedelta(length)):
        markets = _markets(day, rng.uniform(0.97, 1.03) if is_moving else None)
        config = {"markets": markets, "exercise": {"valuation_date": str(day)}, **copy.deepcopy(CHEAP)}
        table = pd.DataFrame([{"trade": name, **trade} for name, trade in trades.items()], dtype=object)
        book = la.book(table, config, output=folder / f"{day}.csv", start_from=last and folder / f"{last[0]}.csv")
        prices = book.prices.set_index("trade")
        if faults := {name: text for name, text in prices["error"].items() if text}:
            raise RuntimeError(f"on {day}: {faults}")
        for name, trade in trades.items():
            row = prices.loc[name]
            if last:
                paid, before = book.cash[book.cash["trade"] == name], last[1].loc[name]
                if paid["withheld"].any():
                    raise RuntimeError(f"on {day}, {name}: {paid['withheld'].item()}")
                cash, growth = paid["cash"].sum(), math.exp(RATE * (day - last[0]).days / 365)
                width = row["high"] - row["low"] + before["high"] - before["low"]
                yield Step(name, day, row["price"], cash, row["price"] + cash - growth * before["price"], width)
            _act(trade, row, day)
        last = day, prices


def room(step: Step) -> float:
    """Cash is reported at its face value, up to a weekend after it was paid."""
    return step.width + abs(step.cash) * RATE * 3.1 / 365 + 5e-3


def main() -> int:
    parser = argparse.ArgumentParser(sys.argv[0], description=__doc__)
    parser.add_argument("--rows", nargs="+", default=list(TRADES), choices=TRADES)
    parser.add_argument("--moving", action="store_true")
    options = parser.parse_args()
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as folder:
        found = list(steps(options.rows, Path(folder), is_moving=options.moving))
    rows = []
    for name in options.rows:
        own = [step for step in found if step.trade == name]
        worst = max(own, key=lambda step: abs(step.unexplained) - room(step))
        holds = not own[-1].value and (options.moving or abs(worst.unexplained) <= room(worst))
        figures = sum(step.cash for step in own), worst.unexplained, max(step.width for step in own)
        rows.append([name, *(f"{each:.4f}" for each in figures), worst.day, "yes" if holds else "NO"])
    print_table(["trade", "cash in all", "worst change beyond interest", "widest intervals", "on", "holds"], rows)
    return any(row[-1] == "NO" for row in rows)
