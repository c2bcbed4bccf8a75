"""The report's figures for a contract with several rights."""

from __future__ import annotations

import torch
from matplotlib.axes import Axes

from lightning_amer.networks.solution import Solution
from lightning_amer.networks.valuing import learned_actions
from lightning_amer.problem.modes import Rights
from lightning_amer.results.drawing import BLUE, TIME, NewAxes, clouds, parting_level, shown_dates, with_band
from lightning_amer.results.result_fields import ResultFields
from lightning_amer.results.terms import MONEY

CURVES = 6


def draw(axes: NewAxes, solution: Solution, result: ResultFields, rights: Rights) -> None:
    """Draw the exercise threshold, the expected take and the value of each number of rights, where there are any."""
    if shown_dates(solution.problem):
        measure = "spot" if solution.problem.assets == 1 else "discounted payoff"
        _thresholds(axes("Exercise threshold", TIME, f"{measure} ({MONEY})"), solution, rights)
    if take := result.expected_take:
        by_date = axes("Expected take by date", TIME, "chance of a take (0 to 1)")
        with_band(by_date, take, ".-")
        by_date.set_ylim(0, min(1.1 * max(take["value"]), 1.02) or 1)
    if values := result.by_rights:
        axes("Value by rights", "rights left (number)", f"value today ({MONEY})").plot(
            values["rights"], values["price"], ".-", color=BLUE
        )


def _thresholds(axes: Axes, solution: Solution, modes: Rights) -> None:
    """Draw a line for each of a few counts of rights. It has a gap where the policy always takes, or never."""
    problem, dates = solution.problem, shown_dates(solution.problem)
    levels = torch.linspace(modes.levels, 1, min(modes.levels, CURVES)).round().long().tolist()
    thresholds = []
    for step, state in clouds(solution, dates, most=2_048).items():
        takes = learned_actions(solution, state, step).bool()[:: modes.waits].cpu()
        measure = state[:, 0] if problem.assets == 1 else problem.side * problem.rewards.exercise_value(state, step)
        thresholds.append([parting_level(measure.cpu(), takes[level - 1]) for level in levels])
    for level, line in zip(levels, zip(*thresholds, strict=True), strict=True):
        label = level - 1 if modes.are_ample else level
        axes.plot([problem.times[step] for step in dates], line, ".-", markersize=3, label=f"{label:,}")
    axes.legend(
        title="takes owed" if modes.are_ample else "rights left", fontsize=8, title_fontsize=8, ncols=3, loc="best"
    )
