"""Resolving what a user wrote into the plain terms that are priced, compared and stored."""

from __future__ import annotations

from typing import NamedTuple

from lightning_amer.contracts.contract import Contract
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.market.market_files import for_date
from lightning_amer.problem.labels import aligned
from lightning_amer.processes.model import Model


class Resolved(NamedTuple):
    """The three parts of a problem, with any warnings about their labels."""

    process: Model
    payoff: Contract
    exercise: Exercise
    warnings: list[str]


def resolved(process: Model, payoff: Contract, exercise: Exercise) -> Resolved:
    """Choose today's market data, turn schedules into dates, put labelled lists in order, and add any own dates.

    A contract that has been exercised gives way to what that has left.
    """
    today = exercise.valuation_date
    process, payoff, warnings = aligned(for_date(process, today), payoff.with_dates_pinned(today))
    if exercise.decision:
        payoff, exercise = payoff.after_decision(exercise)
    return Resolved(process, payoff, payoff.completed_exercise(exercise), warnings)
