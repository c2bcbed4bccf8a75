"""Resolving what a user wrote into the plain terms that are priced, compared and stored."""

from __future__ import annotations

import datetime
from typing import NamedTuple

from lightning_amer.contracts.contract import Contract
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.market.market_files import for_date
from lightning_amer.problem.labels import aligned
from lightning_amer.processes.model import Model, seen_by, with_parts


class Resolved(NamedTuple):
    """The three parts of a problem, with any warnings about their labels."""

    process: Model
    payoff: Contract
    exercise: Exercise
    warnings: list[str]


def todays_quotes(process: Model, today: datetime.date | None) -> Model:
    """Return a market with today's row of each table that has one for each date."""
    return with_parts(for_date(process, today), lambda _, part: for_date(part, today))


def todays_market(process: Model, payoff: Contract, today: datetime.date | None) -> Model:
    """Return the part of a market that a contract names, with today's quotes."""
    return seen_by(todays_quotes(process, today), payoff.declare_selection(process))


def resolved(process: Model, payoff: Contract, exercise: Exercise) -> Resolved:
    """Choose today's market data, turn schedules into dates, put labelled lists in order, and add any own dates.

    A contract that has been exercised gives way to what that has left.
    """
    today = exercise.valuation_date
    process, payoff, warnings = aligned(todays_market(process, payoff, today), payoff.with_dates_pinned(today))
    if exercise.decision:
        payoff, exercise = payoff.after_decision(exercise)
    return Resolved(process, payoff, payoff.completed_exercise(exercise), warnings)
