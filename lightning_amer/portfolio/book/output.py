"""The table that ``book`` writes: each row as it came, then its price, its warnings and its Greeks."""

from __future__ import annotations

import csv
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from lightning_amer.inputs import files
from lightning_amer.inputs.arrays import column_name
from lightning_amer.inputs.errors import writing
from lightning_amer.inputs.table import Table, as_csv, inert, looks_numeric
from lightning_amer.portfolio.frames import Rows
from lightning_amer.results.result import Result
from lightning_amer.results.summary import BY_ASSET, repeats_vega
from lightning_amer.risk.curve import BY_MONTH

FIRST, LAST = ("price", "low", "high", "error", "warnings"), ("withheld", "checkpoint")
TEXT_COLUMNS = ("price_currency", "error", "warnings", "decision_today", "nomination", *LAST)
BY_LABEL = (
    *BY_ASSET,
    "vega_by_quote",
    "rate_vega",
    "par_dv01",
    "hazard_by_point",
    BY_MONTH,
)  # the Greeks whose columns are named for their entries


class Priced(NamedTuple):
    """A row that has a price."""

    result: Result
    checkpoint: Path


class Ended(NamedTuple):
    """A row of which nothing is left."""

    price: float = 0.0


Outcome = Priced | Ended | str | None
"""A row's price, or its error; None for a row that is no trade."""


def has_prices(path: str) -> bool:
    """Tell whether there is an output at ``path`` with a price in it. Any other file there counts as one too."""
    try:
        with open(path, encoding="utf-8", newline="") as file:
            return any(row["price"] for row in csv.DictReader(file))
    except (OSError, UnicodeError, KeyError, csv.Error):
        return os.path.isfile(path)


def output_rows(
    table: Table,
    outcomes: Sequence[Outcome],
    warnings: Mapping[int, list[str]],
    positions: Mapping[int, Mapping[str, float]],
    solved: Mapping[int, Mapping[str, Any]],
) -> list[list[str]]:
    """Return the header and the rows, given each row's outcome, and any warnings, position and solution."""
    labels = _asset_labels([each.result for each in outcomes if isinstance(each, Priced)])
    answers = []
    for row, each in enumerate(outcomes):
        if isinstance(each, Ended):
            answer = dict.fromkeys(("price", "low", "high"), repr(each.price))
        else:
            answer = _answer(*each, labels) if isinstance(each, Priced) else {"error": inert(each or "")}
        answer = {f"position_{name}": repr(number) for name, number in positions.get(row, {}).items()} | answer
        if found := solved.get(row):
            answer |= (
                {"error": inert(f"solve: {found['error']}")} if "error" in found else interval_cells("solved", found)
            )
        texts = [*warnings.get(row, []), *(each.result.warnings if isinstance(each, Priced) else [])]
        answers.append(answer | {"warnings": inert(" ".join(texts))})
    names = dict.fromkeys(name for answer in answers for name in answer)
    families = list(dict.fromkeys(name.split("_")[0] for name in names))
    middle = sorted(
        (name for name in names if name not in (*FIRST, *LAST)), key=lambda name: families.index(name.split("_")[0])
    )
    ours, header = [*FIRST, *middle, *LAST], []
    own = [*map(column_name, table.header)]
    for name, heading in zip(own, table.header, strict=True):
        taken = [*ours, *own] if name in ours else []
        while name in taken:
            name = heading = f"input_{name}"
        header.append(inert(heading))
    copies = [[cell if looks_numeric(cell) and cell[0] == "-" else inert(cell) for cell in row] for row in table.rows]
    rows = ([*copy, *(answer.get(name, "") for name in ours)] for copy, answer in zip(copies, answers, strict=True))
    return [[*header, *ours], *rows]


def write_table(path: str | Path, rows: Rows | None) -> None:
    """Write one of the other tables, in which text stays text. With no rows, there is no such file."""

    def text(cell: Any) -> str:
        return "" if cell is None else inert(cell) if isinstance(cell, str) else str(cell)

    with writing(path):
        if not rows:
            Path(path).unlink(missing_ok=True)
            return
        header = list(dict.fromkeys(name for row in rows for name in row))
        files.write_text(path, as_csv([header, *([text(row.get(name)) for name in header] for row in rows)]))


def _asset_labels(results: list[Result]) -> dict[str, str]:
    """Return each name or label as it stands in a heading. ``A_stderr`` is bracketed if there is also an ``A``."""
    names = {name for result in results for name in result.asset_names or []}
    greeks = [greek for result in results for name, greek in (result.greeks or {}).items() if name in BY_LABEL]
    names |= {label for greek in greeks for label in greek.labels or []}
    taken = {f"{name}_stderr" for name in names} | {"stderr"}
    return {name: f"[{name}]" if name in taken else name for name in names}


def interval_cells(name: str, interval: Mapping[str, float] | None) -> dict[str, str]:
    """Return the three cells of an interval, if there is one."""
    return (
        {f"{name}_{end}".removesuffix("_value"): repr(interval[end]) for end in ("value", "low", "high")}
        if interval
        else {}
    )


def _answer(result: Result, checkpoint: Path, labels: Mapping[str, str]) -> dict[str, str]:
    """Return a row's cells by name. The ends of an interval are not rounded, so that it still holds."""
    low, high = result.confidence_interval
    cells = {"price": repr(result.price), "low": repr(low), "high": repr(high)}
    withheld = [f"american: {result.withheld['american']}"] if "american" in result.withheld else []
    if american := result.american:
        numbers = american["estimate"], american["uncertainty"], *(american["interval"] or (None, None))
        names = ("american", "american_uncertainty", "american_low", "american_high")
        cells |= {name: "" if number is None else repr(number) for name, number in zip(names, numbers, strict=True)}
        withheld += [f"american: {american['reason']}"] if american["reason"] else []
    if result.currency:
        cells |= {"price_currency": result.currency["domestic"]}
    if result.accrued is not None:
        cells |= {"accrued": repr(result.accrued), "clean_price": repr(result.clean_price)}
    if decision := result.decision_today:
        ends = dict(zip(("continuation_low", "continuation_high"), map(repr, decision["continuation"]), strict=True))
        cells |= {"decision_today": decision["action"], **ends}
    if result.parity is not None:
        cells |= {"bond_floor": repr(result.bond_floor), "parity": repr(result.parity)}
    if today := result.nomination:
        cells |= {"nomination": inert(today["action"])}
        cells |= {} if today["volume"] is None else {"nomination_volume": repr(today["volume"])}
    cells |= interval_cells("yield_to_worst", result.yields and result.yields["worst"])
    cells |= interval_cells("oas", result.oas)
    for name in ("duration", "convexity"):
        cells |= interval_cells(name, result.at_oas and result.at_oas[name])
    withheld += [f"{name}: {result.withheld[name]}" for name in ("oas", "at_oas") if name in result.withheld]
    for name, greek in (result.greeks or {}).items():
        value, stderr, reason = greek
        if value is None or stderr is None:
            withheld.append(f"{name}: {reason}")
            continue
        if repeats_vega(name, value):
            continue
        entries, errors = (part if isinstance(part, list) else [part] for part in (value, stderr))
        named = greek.labels if name in BY_LABEL else result.asset_names if name in ("delta", "gamma") else None
        places = [labels[each] for each in named or []] or range(1, len(entries) + 1)
        for place, entry, error in zip(places, entries, errors, strict=False):
            column = f"{name}_{place}" if entries[1:] or name in BY_LABEL else name
            cells |= {column: f"{entry:.8g}", f"{column}_stderr": f"{error:.3g}"}
    texts = {"withheld": "; ".join(withheld), "checkpoint": str(checkpoint)}
    return cells | {name: inert(text) for name, text in texts.items()}
