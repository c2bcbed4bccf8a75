"""Solving each row of a book that has a ``solve.key`` and a ``solve.price``."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from lightning_amer.configuration import building
from lightning_amer.methods.solo import with_gradients
from lightning_amer.methods.solving.solve import question_of, solve_with
from lightning_amer.portfolio.book.trades import Row
from lightning_amer.portfolio.trade import fingerprint
from lightning_amer.portfolio.work import Work, error_text
from lightning_amer.runtime.constants import CPU
from lightning_amer.runtime.devices import full_precision


def asks_to_solve(row: Row) -> bool:
    """Tell whether a row has a price to solve for. One that only shares the config's key has none."""
    return row.settings["solve"].get("price") is not None


def solved_rows(rows: Mapping[int, tuple[Row, Path]], work: Work) -> dict[int, dict[str, Any]]:
    """Return what ``solve`` gives for each of some priced rows, or its ``error``. Each starts from its own model."""
    keys = {number: fingerprint(row.key, "solve", row.settings["solve"]) for number, (row, _) in rows.items()}
    jobs = {keys[number]: functools.partial(_solved, *rows[number]) for number in rows}
    found = dict(zip(jobs, work.outcomes(jobs, "solving"), strict=True)) if jobs else {}
    return {number: found[key] for number, key in keys.items()}


def _solved(row: Row, checkpoint: Path, device: torch.device) -> dict[str, Any]:
    try:
        question = question_of(row.settings["solve"])
        with with_gradients(), full_precision(CPU):
            method = row.method(checkpoint)
        return solve_with(method, question, building.data(row.settings), device).to_dict()
    except Exception as error:  # a user's class may raise anything, and the other rows go on
        return {"error": error_text(error)}
