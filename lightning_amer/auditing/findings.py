"""An audit's result: as plain data, as a few lines of text, and as a page with a plot."""

from __future__ import annotations

import datetime
import itertools
import math
import os
from collections.abc import Iterable, Sequence
from typing import Any

from matplotlib.figure import Figure

from lightning_amer.inputs import files
from lightning_amer.inputs.errors import writing
from lightning_amer.portfolio.frames import Rows, Tabular
from lightning_amer.results import drawing, markup
from lightning_amer.results.number_texts import (
    decimals,
    estimate_text,
    interval_text,
    percentage,
    range_text,
    time_text,
)

INTERVALS = {"price": "true price", "policy_value": "rule's value", "shortfall": "shortfall"}
FAULTS = {"too_early": "too early", "too_late": "too late", "other_action": "another action"}
COLOURS = {"too_early": drawing.ORANGE, "too_late": drawing.BLUE, "other_action": drawing.GREEN}
MOST_LINES = 6  # of the printed table, each for a run of dates
ABOUT_DATES = (
    "Too early: the rule acts where our policy waits. Too late: it waits where ours acts. The costs are estimates, in "
    "money of today, and add up to what the rule loses to our policy. The shortfall also allows for what ours gives up."
)


class Audit(Tabular):
    """What an exercise rule is worth, and where it loses. docs/reference/results.md describes its entries."""

    def __init__(self, content: dict[str, Any]) -> None:
        super().__init__(content)
        self._found = content

    def rows(self) -> Rows:
        """Return a row for each date, with the chance and the cost of each way in which the rule differs from ours."""
        return [
            {"time": row["time"]}
            | ({"date": row["date"]} if row["date"] else {})
            | {
                f"{fault}_{figure}_{end}".removesuffix("_value"): number
                for fault, figure in itertools.product(FAULTS, ("chance", "cost"))
                for end, number in row[fault][figure].items()
            }
            for row in self._found["by_date"]
        ]

    def figures(self) -> dict[str, Figure]:
        """Return the report's figure by its title, or none if the rule never differed from our policy."""
        return {"Cost by date": self._plot(faults)} if (faults := self._faults()) else {}

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the intervals, and the table and the plot by date, as one HTML file."""
        content, faults = self._found, self._faults()
        body = markup.titled("Result", self._intervals(), self._standing())
        if faults:
            header = ["date", *(f"{FAULTS[fault]}: {figure}" for fault in faults for figure in ("chance", "cost"))]
            places = _places(row[fault]["cost"] for row in content["by_date"] for fault in faults)
            table = [
                [_when(row), *(cell for fault in faults for cell in _cells(row[fault], places))]
                for row in content["by_date"]
            ]
            figure = markup.figure("Cost by date", self._plot(faults), "")
            body += markup.titled("Where the rule loses", figure + markup.table([header, *table]), ABOUT_DATES)
        title = f"Audit of an exercise rule. {content['description']}"
        with writing(path):
            files.write_text(path, markup.document(title, content["valuation_date"], content["warnings"], body))

    def __repr__(self) -> str:
        content = self._found
        lines = [f"{name:<14}{interval_text(*self._ends(key))}" for key, name in INTERVALS.items()]
        lines += [self._standing(), "", *self._table()]
        return "\n".join([*lines, *(f"warning: {text}" for text in content["warnings"])])

    def _repr_html_(self) -> str:
        costs = markup.table(self._costs(faults)) if (faults := self._faults()) else ""
        return markup.fragment(self._intervals() + costs, self._found["warnings"], self._standing())

    def _intervals(self) -> str:
        rows = [[name, range_text(*self._ends(key)), "certified"] for key, name in INTERVALS.items()]
        return markup.table(rows, has_header=False)

    def _ends(self, key: str) -> tuple[float, float]:
        return self._found[key]["low"], self._found[key]["high"]

    def _standing(self) -> str:
        percent, party = 100 * self._found["confidence"], self._found["party"]
        return f"These are certified {percent:g}% intervals. The shortfall is what the rule costs the {party}."

    def _faults(self) -> list[str]:
        """Return those that were seen at all."""
        return [fault for fault in FAULTS if any(row[fault]["chance"]["value"] for row in self._found["by_date"])]

    def _table(self) -> list[str]:
        if not (faults := self._faults()):
            return [f"The rule decided as our policy does on all of {self._found['paths']:,} paths."]
        table = self._costs(faults)
        widths = [max(map(len, column)) + 3 for column in zip(*table, strict=True)]
        return ["".join(map(str.ljust, row, widths)).rstrip() for row in table]

    def _costs(self, faults: list[str]) -> list[list[str]]:
        """Return the costs over a few runs of dates, under a header."""
        dates = self._found["by_date"]
        size = math.ceil(len(dates) / MOST_LINES)
        runs = [dates[first : first + size] for first in range(0, len(dates), size)]
        costs = [[_summed([row[fault]["cost"] for row in run]) for fault in faults] for run in runs]
        places = _places(cost for row in costs for cost in row)
        table = [["cost beside our policy", *(FAULTS[fault] for fault in faults)]]
        for run, row in zip(runs, costs, strict=True):
            span = " to ".join(dict.fromkeys([_when(run[0]), _when(run[-1])]))
            table.append([span, *(_cost_text(cost, places) for cost in row)])
        return table

    def _plot(self, faults: list[str]) -> Figure:
        dates, today = self._found["by_date"], self._found["valuation_date"]
        axes = drawing.new_axes("Cost by date, with two standard errors", drawing.TIME, "cost beside our policy")
        for fault in faults:
            costs = [row[fault]["cost"] for row in dates]
            axes.errorbar(
                [row["time"] for row in dates],
                [cost["value"] for cost in costs],
                [2 * cost["stderr"] for cost in costs],
                fmt=".-",
                linewidth=0.8,
                color=COLOURS[fault],
                label=FAULTS[fault],
            )
        axes.legend(fontsize=8)
        if today:
            drawing.show_dates(axes, datetime.date.fromisoformat(today[:10]))
        return drawing.finished(axes)


def _when(row: dict[str, Any]) -> str:
    return str(row["date"] or time_text(row["time"], None))


def _summed(costs: Sequence[dict[str, float]]) -> dict[str, float]:
    """Add some estimates. Their errors are added in full, which covers any correlation."""
    return {end: math.fsum(cost[end] for cost in costs) for end in ("value", "stderr")}


def _places(costs: Iterable[dict[str, float]]) -> int:
    """Return the decimal places of a table of costs."""
    return decimals(max(cost["stderr"] for cost in costs)) + 1


def _cost_text(cost: dict[str, float], places: int) -> str:
    return estimate_text(cost["value"], max(cost["stderr"], 10**-places), places) if cost["stderr"] else "not seen"


def _cells(fault: dict[str, Any], places: int) -> list[str]:
    if not fault["chance"]["value"]:
        return ["not seen", ""]
    return [percentage(**fault["chance"]), _cost_text(fault["cost"], places)]
