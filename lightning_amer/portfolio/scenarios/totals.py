"""Certified changes of a set of trades under named moves of its market."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from lightning_amer.bounds.settings import Valuation
from lightning_amer.contracts.contract import Contract
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs import values
from lightning_amer.kernel.interval import Interval, total
from lightning_amer.methods.method_two import MethodII
from lightning_amer.portfolio.frames import Rows, Tabular
from lightning_amer.portfolio.moved_markets import checked_scenarios, with_levels_pinned
from lightning_amer.portfolio.options import Options
from lightning_amer.portfolio.scenarios.changes import Builder, Changes
from lightning_amer.portfolio.trade import (
    Trades,
    by_name,
    contract_key,
    ended_among,
    naming,
    require_one_currency,
    valuation_date,
)
from lightning_amer.processes.model import Model
from lightning_amer.results import markup
from lightning_amer.results.number_texts import interval_text

NOTHING: dict[str, Any] = {"value": None, "low": None, "high": None}

NO_CHANGE: dict[str, Any] = {"change": Interval.exactly(0.0).plain()}


class Scenarios(Tabular):
    """The changes of a set of trades. docs/reference/results.md describes its entries."""

    def rows(self) -> Rows:
        """Return a row for each scenario of the whole set, and then of each trade."""
        everything = [(None, self._content["changes"]), *self._content["by_trade"].items()]
        return [
            {
                "scenario": name,
                "trade": trade,
                "change": each["value"],
                "low": each["low"],
                "high": each["high"],
                "withheld": each.get("withheld"),
            }
            for trade, changes in everything
            for name, each in changes.items()
        ]

    def __repr__(self) -> str:
        size = max(map(len, self._content["changes"])) + 2
        lines = [f"{name:<{size}}{text}" for name, text in self._summary()]
        return "\n".join([*lines, *(f"warning: {text}" for text in self._content["warnings"])])

    def _repr_html_(self) -> str:
        return markup.fragment(markup.table([("scenario", "change"), *self._summary()]), self._content["warnings"])

    def _summary(self) -> list[tuple[str, str]]:
        changes = self._content["changes"].items()
        return [(name, each.get("withheld") or interval_text(each["low"], each["high"])) for name, each in changes]


def scenarios(
    process: Model, trades: Trades, moved: Mapping[str, Model], tolerance: float | None = None, **options: Any
) -> Scenarios:
    """Return how the value of each trade, and of all together, changes if the market moves at once.

    Each change has an interval that holds its true value. The policies are trained again for each market.

    Args:
        process: Today's market.
        trades: A list of :class:`Trade`, or a dict of them by name.
        moved: The moved market of each scenario, by name.
        tolerance: The width wanted of the interval for all the trades together.
        options: As for :func:`exposure`.
    """
    (chosen, device), named = Options.read(options), by_name(trades)
    tolerance = None if tolerance is None else values.positive(tolerance, "tolerance")
    valuation_date(named)
    moved = checked_scenarios(process, moved)
    require_one_currency(process, named)
    groups: dict[str, list[str]] = {}
    for name, trade in named.items():
        groups.setdefault(contract_key(trade), []).append(name)
    # Gaps add up over the trades, and sampling errors only as the root of their number.
    share = tolerance and 2 * tolerance / (len(groups) + math.sqrt(len(groups)))
    found, warnings, ended = {}, [], ended_among(process, named)
    for number, names in enumerate(groups.values()):
        if names[0] in ended:
            found[names[0]] = dict.fromkeys(moved, NO_CHANGE)
            warnings.append(f"Trade {names[0]}: {ended[names[0]]}")
            continue
        trade, size = named[names[0]], max(abs(named[name].quantity) for name in names)
        size = max(size, abs(sum(named[name].quantity for name in names))) or 1
        with naming(f"trade {names[0]}"):
            payoff, about_levels = with_levels_pinned(process, trade.payoff, trade.exercise, moved)
            changes = Changes(
                _builder(payoff, trade.exercise, chosen, number),
                process,
                share and share / size,
                None,
                chosen.data,
                device,
            )
        found[names[0]] = changes.each(moved)
        warnings += [f"Trade {names[0]}: {text}" for text in (*changes.warnings, *about_levels)]
    holdings = [{name: named[name].quantity for name in names} for names in groups.values()]
    return summed(
        [(each, found[next(iter(each))]) for each in holdings], chosen.valuation.confidence, tolerance, warnings
    )


def _builder(payoff: Contract, exercise: Exercise, options: Options, number: int) -> Builder:
    def build(process: Model, tolerance: float | None, start: Any) -> MethodII:
        settings = options.substeps, options.network, options.training, options.valuation
        return MethodII(process, payoff, exercise, tolerance, *settings, options.seed_of(number), start)

    return build


Holding = tuple[Mapping[str, float], Mapping[str, Mapping[str, Any]]]
"""The quantity of each trade in one contract, and what :meth:`Changes.each` found for it."""


def summed(
    holdings: list[Holding], confidence: float, tolerance: float | None, warnings: list[str], independent: bool = True
) -> Scenarios:
    """Return the changes of each trade and of all. A sum is withheld if any of its parts is."""
    z, by_trade, changes = Valuation(confidence=confidence).z, dict[str, Any](), dict[str, Any]()
    for quantities, found in holdings:
        for trade, quantity in quantities.items():
            by_trade[trade] = {
                name: Interval.from_plain(each["change"]).times(quantity).ends(z)
                if "change" in each
                else {**NOTHING, **each}
                for name, each in found.items()
            }
        about: dict[str, list[str]] = {}
        for name, each in found.items():
            for text in each.get("warnings", []):
                about.setdefault(text, []).append(name)
        warnings = [
            *warnings,
            *(f"Trade {next(iter(quantities))}, in {', '.join(names)}: {text}" for text, names in about.items()),
        ]
    for name in holdings[0][1]:
        if missing := [(trade, each[name]["withheld"]) for trade, each in by_trade.items() if "withheld" in each[name]]:
            changes[name] = NOTHING | {"withheld": "trade {}: {}".format(*missing[0])}
            continue
        parts = (
            Interval.from_plain(found[name]["change"]).times(sum(quantities.values())) for quantities, found in holdings
        )
        changes[name] = total(parts, independent).ends(z)
    missed = [
        name
        for name, each in changes.items()
        if tolerance and ("withheld" in each or each["high"] - each["low"] > tolerance)
    ]
    return Scenarios(
        {
            "changes": changes,
            "by_trade": by_trade,
            "confidence": confidence,
            "tolerance": tolerance and {"requested": tolerance, "met": not missed},
            "warnings": warnings + [f"The tolerance of {tolerance:g} was missed in {', '.join(missed)}."] * bool(missed)
            if tolerance
            else warnings,
        }
    )
