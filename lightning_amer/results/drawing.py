"""What the report's figures share."""

from __future__ import annotations

import datetime
import io
import math
from collections.abc import Callable, Container, Sequence
from typing import Any

import numpy as np
import torch
from matplotlib import dates as calendar
from matplotlib.axes import Axes
from matplotlib.axis import Axis, YAxis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.ticker import MaxNLocator, ScalarFormatter
from torch import Tensor

from lightning_amer.inputs.values import DAYS_IN_YEAR
from lightning_amer.networks.solution import Solution
from lightning_amer.problem.presimulation import sample_states
from lightning_amer.problem.problem import Problem
from lightning_amer.results.number_texts import moment
from lightning_amer.results.terms import MONEY

BLUE, ORANGE, GREEN, GREY = "#2b6cb0", "#dd6b20", "#2f855a", "#718096"
MOST_DATES, POINTS = 64, 240
TIME = "time (years)"  # the label of an axis that shows dates instead, if the contract has them

NewAxes = Callable[[str, str, str], Axes]
"""Starts a figure, given its title and the labels of its two axes."""


class Chart(Figure):
    """A figure that a notebook shows, though pyplot has never seen it."""

    def _repr_png_(self) -> bytes:
        return as_png(self)


def new_axes(title: str, x: str, y: str, inches: float = 6.2) -> Axes:
    """Start a figure that is so many ``inches`` wide. It uses no pyplot, and so touches no global state."""
    figure = Chart(figsize=(inches, 3.8), dpi=100)
    figure.subplots_adjust(left=0.15, right=0.97, bottom=0.13, top=0.91)
    return figure.add_subplot(title=title, xlabel=x, ylabel=y)


def finished(axes: Axes) -> Figure:
    """Return the figure of some ``axes``. Large amounts are written out, and no axis has a factor or an offset."""
    assert isinstance(axes.figure, Figure)
    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)
            least, most = sorted(axis.get_view_interval())
            if max(-least, most) >= 10_000 and most - least >= 10:
                axis.set_major_formatter("{x:z,.0f}")
                axis.set_major_locator(MaxNLocator(4 if axis is axes.xaxis else "auto", steps=[1, 2, 5, 10]))
                axes.figure.set_layout_engine("constrained")  # which makes room for them
    return axes.figure


def pixels(figure: Figure) -> np.ndarray:
    """Return a figure as an image, ``(height, width, 3)``."""
    FigureCanvasAgg(figure).draw()
    return as_last_drawn(figure)


def as_last_drawn(figure: Figure) -> np.ndarray:
    """Return the image that :func:`pixels` made of a figure, without drawing it again."""
    assert isinstance(figure.canvas, FigureCanvasAgg)
    return np.asarray(figure.canvas.buffer_rgba())[..., :3].copy()


def as_png(figure: Figure) -> bytes:
    """Return a figure as a PNG file."""
    file = io.BytesIO()
    imsave(file, pixels(figure), format="png", pil_kwargs={"compress_level": 3})
    return file.getvalue()


def as_text(label: str) -> str:
    """Return a user's words so that matplotlib shows them as they are. A dollar sign would start a formula."""
    return label.replace("$", r"\$")


def name_ticks(axis: Axis, names: Sequence[str]) -> None:
    """Label an axis whose places are 0, 1, 2 and so on, with as many of the ``names`` as fit."""
    stride = math.ceil(len(names) / (20 if isinstance(axis, YAxis) else 12 if max(map(len, names)) < 7 else 6))
    axis.set_ticks(range(0, len(names), stride), [as_text(name) for name in names[::stride]], fontsize=8)


def show_dates(axes: Axes, today: datetime.date) -> None:
    """Label a horizontal axis of years from ``today`` with round calendar dates."""
    start, first, last = (moment(time, today).replace(tzinfo=None) for time in (0, *axes.get_xlim()))
    locator = calendar.AutoDateLocator(minticks=3, maxticks=7)
    ticks = [
        tick for tick in locator.tick_values(first, last) if calendar.date2num(first) <= tick <= calendar.date2num(last)
    ]
    form = "%Y-%m-%d" if last - first > datetime.timedelta(days=3) else "%m-%d %H:%M"
    years = [(tick - calendar.date2num(start)) / DAYS_IN_YEAR for tick in ticks]
    axes.set_xticks(years, [f"{calendar.num2date(tick):{form}}" for tick in ticks], fontsize=8)
    axes.set_xlabel("date")


def spot_label(problem: Problem, asset: int) -> str:
    """Return the label of an axis along one asset's spot."""
    names = problem.columns.asset_names
    name = f"spot of {names[asset]}" if names else "spot" if problem.assets == 1 else f"spot {asset + 1}"
    return as_text(f"{name} ({MONEY})")


def shown_dates(problem: Problem) -> list[int]:
    """Return the steps of the exercise dates before maturity, thinned out if there are very many."""
    dates = [step for step in range(problem.steps) if problem.grid.exercisable[step]]
    return dates[:: -(-len(dates) // MOST_DATES) or 1]


def clouds(solution: Solution, steps: Container[int], **size: int) -> dict[int, Tensor]:
    """Return states ``(paths, columns)`` like those of the training, at some ``steps``. ``size`` may cap the paths."""
    states = sample_states(solution.problem, scatter=solution.layout.scatter, **size)
    return {step: state.to(solution.device) for step, state in enumerate(states) if step in steps}


def with_band(axes: Axes, entry: dict[str, Any], style: str = "-") -> None:
    """Draw an ``entry`` that has times, values and errors, with a band of two standard errors."""
    value, error = np.array(entry["value"]), np.array(entry["stderr"])
    axes.plot(entry["times"], value, style, color=BLUE, markersize=3)
    axes.fill_between(entry["times"], value - 2 * error, value + 2 * error, color=BLUE, alpha=0.2, linewidth=0)
    axes.set_ylim(bottom=0)


def parting_level(values: Tensor, stops: Tensor) -> float:
    """Return the level of ``values (paths,)`` that best parts the paths where the policy ``stops`` from the others.

    With one factor it parts them exactly. It is NaN if all of them stop, or none.
    """
    values, order = values.sort()
    if stops.all() or not stops.any():
        return math.nan
    lead = (2.0 * stops[order] - 1).cumsum(0)  # of stopping over holding, among the values up to each
    cut = int((2 * lead[:-1] - lead[-1]).abs().argmax())
    return values[cut : cut + 2].mean().item()


def span(problem: Problem, cloud: Tensor, asset: int = 0, points: int = POINTS) -> Tensor:
    """Return spots ``(points,)`` that cover nearly all of one asset's in ``cloud (paths, columns)``."""
    low, high = problem.columns.spots(cloud)[:, asset].quantile(cloud.new_tensor([0.002, 0.998])).tolist()
    return torch.linspace(low - 0.02 * abs(low), high + 0.02 * abs(high) + 1e-9, points, device=cloud.device)


def varied(problem: Problem, cloud: Tensor, spots: Tensor) -> Tensor:
    """Return the median of ``cloud (paths, columns)`` with its first spots replaced by each row of ``spots``."""
    state = cloud.median(0).values.repeat(len(spots), 1)
    problem.columns.spots(state)[:, : spots.shape[1]] = spots
    return state


def edges(centres: Sequence[float]) -> np.ndarray:
    """Return the edges of cells that have these centres."""
    points = np.asarray(centres)
    half = np.diff(points) / 2 if len(points) > 1 else np.array([0.05 * points[0] or 0.01])
    return np.concatenate([points[:1] - half[0], points[:-1] + half[: len(points) - 1], points[-1:] + half[-1]])
