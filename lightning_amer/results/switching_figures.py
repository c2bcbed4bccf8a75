"""The report's figures for a contract with modes and actions of its own."""

from __future__ import annotations

import numpy as np
import torch
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from torch import Tensor

from lightning_amer.networks.solution import Solution
from lightning_amer.networks.valuing import learned_actions
from lightning_amer.problem.problem import Switching
from lightning_amer.results import drawing
from lightning_amer.results.drawing import GREY, TIME, NewAxes, as_text, shown_dates, spot_label
from lightning_amer.results.number_texts import when_text
from lightning_amer.results.result_fields import ResultFields

LISTED_ACTIONS = 7  # in a legend


def draw(axes: NewAxes, solution: Solution, result: ResultFields, switching: Switching) -> None:
    """Draw the policy on an early and on a late date, and where it leads on average."""
    problem, dates = solution.problem, shown_dates(solution.problem)
    volumes = switching.volumes
    titles = {dates[3 * len(dates) // 4]: "Late policy", dates[len(dates) // 4]: "Early policy"} if dates else {}
    name = f"{volumes.levels.name} before the decision (volume)" if volumes else "mode before the decision"
    for step, cloud in drawing.clouds(solution, titles, most=512).items():
        _policy(axes(titles[step], spot_label(problem, 0), name), solution, switching, step, cloud)
    if result.expected_inventory:
        drawing.with_band(axes("Expected inventory", TIME, "after the decision (volume)"), result.expected_inventory)
    if result.expected_take:
        drawing.with_band(axes("Expected volume by date", TIME, "taken on the date (volume)"), result.expected_take)
    if chances := result.mode_chances:
        by_mode = axes("Chance of each mode", TIME, "after the decision (0 to 1)")
        lines = [by_mode.plot(chances["times"], line)[0] for line in chances["value"]]
        by_mode.legend(lines, map(as_text, chances["modes"]), fontsize=8)


def _policy(axes: Axes, solution: Solution, switching: Switching, step: int, cloud: Tensor) -> None:
    """Colour each spot and mode by its action, and leave white the modes from which the terms cannot be kept."""
    problem, date = solution.problem, solution.problem.grid.date_at(step)
    spots = drawing.span(problem, cloud)
    state = drawing.varied(problem, cloud, spots[:, None])
    chosen = learned_actions(solution, state, step)
    shown = torch.from_numpy(switching.is_possible[date])[:, None] & solution.encoder.covers(state, step).cpu()
    rows, count = np.arange(len(switching.modes), dtype=float), len(switching.actions)
    order, colours = np.arange(count), colormaps["tab10"](np.arange(count) % 10)
    if volumes := switching.volumes:
        rows = volumes.levels.first + volumes.levels.spacing * rows + volumes.levels.per_date * date
        order = np.argsort(volumes.of_actions)
        sizes = np.array(volumes.of_actions) - volumes.of_actions[0]
        colours = colormaps["coolwarm"](0.5 + sizes / np.where(sizes > 0, sizes.max(), -sizes.min() or 1) * 0.45)
    else:
        drawing.name_ticks(axes.yaxis, switching.modes)
    regions = np.ma.masked_array(chosen.cpu().numpy(), ~shown.numpy())
    edges = drawing.edges(spots.tolist()), drawing.edges(rows.tolist())
    axes.pcolormesh(*edges, regions, cmap=ListedColormap(colours), vmin=-0.5, vmax=count - 0.5)
    listed = order[np.unique(np.linspace(0, count - 1, LISTED_ACTIONS if volumes else count).round().astype(int))]
    patches = [Patch(facecolor=colours[k], edgecolor=GREY) for k in listed]
    note = when_text(problem.times[step], problem.grid.today)
    note += ", the rest at medians" if cloud.shape[1] > 1 else ""
    names = [as_text(switching.actions[k]) for k in listed]
    axes.legend(patches, names, loc="upper right", fontsize=8, title=note, title_fontsize=8)
