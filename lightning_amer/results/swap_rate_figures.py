"""The report's figures for a contract on interest rates."""

from __future__ import annotations

import torch
from matplotlib.axes import Axes
from torch import Tensor

from lightning_amer.networks.solution import Solution
from lightning_amer.networks.valuing import learned_actions
from lightning_amer.problem.rewards import CALL, EXERCISE
from lightning_amer.results.drawing import BLUE, GREEN, ORANGE, TIME, NewAxes, clouds, parting_level, shown_dates
from lightning_amer.results.result_fields import ResultFields
from lightning_amer.results.terms import MONEY

DOTS = 150  # states drawn on each date


def draw(axes: NewAxes, solution: Solution, result: ResultFields) -> None:
    """Draw the exercise boundary and the co-terminal Europeans, as far as there are any."""
    if shown_dates(solution.problem):
        _boundary(axes("Exercise boundary", TIME, "rate of the swap that is left (% a year)"), solution)
    if result.europeans:
        _europeans(axes("Co-terminal Europeans", TIME, f"value today ({MONEY})"), result)


def _boundary(axes: Axes, solution: Solution) -> None:
    problem, dates, levels = solution.problem, shown_dates(solution.problem), []
    dots: list[Tensor] = []
    for step, state in clouds(solution, dates).items():
        stops = learned_actions(solution, state, step)[problem.modes.today].cpu()
        rates = 100 * problem.simulator.swap_rate(state, problem.times[step]).cpu()
        levels.append([parting_level(rates, stops == action) for action in (EXERCISE, CALL)])
        dots.append(torch.stack([torch.full_like(rates, problem.times[step]), rates, stops])[:, :DOTS])
    times, rates, stops = torch.cat(dots, 1)
    kinds = zip((BLUE, ORANGE, GREEN), problem.rewards.action_names, strict=False)
    for action, (colour, name) in enumerate(kinds):
        axes.plot(
            times[stops == action], rates[stops == action], ".", color=colour, markersize=3, alpha=0.4, label=name
        )
    lines = axes.plot([problem.times[step] for step in dates], levels, "o-", color="black", markersize=3)
    lines[0].set_label("boundary")
    low, high = rates.nanquantile(rates.new_tensor([0.005, 0.98])).tolist()
    if high > low:
        axes.set_ylim(low - 0.1 * (high - low), high + 0.1 * (high - low))
    axes.legend(loc="upper left", fontsize=8)


def _europeans(axes: Axes, result: ResultFields) -> None:
    assert result.europeans is not None
    axes.plot(result.europeans["times"], result.europeans["value"], "o-", color=BLUE, markersize=3, label="European")
    axes.axhline(result.price, color=ORANGE, label="Bermudan")
    axes.set_ylim(bottom=0)
    axes.legend(loc="lower left", fontsize=8)
