"""What the report's figures share."""

from __future__ import annotations

from collections.abc import Callable

from matplotlib.axes import Axes

from lightning_amer.problem.problem import Problem

BLUE, ORANGE, GREY = "#2b6cb0", "#dd6b20", "#718096"
MOST_DATES = 64

NewAxes = Callable[[str, str, str], Axes]
"""Starts a figure, given its title and the labels of its two axes."""


def shown_dates(problem: Problem) -> list[int]:
    """Return the steps of the exercise dates before maturity, thinned out if there are very many."""
    dates = [step for step in range(problem.steps) if problem.exercisable[step]]
    return dates[:: -(-len(dates) // MOST_DATES) or 1]
