"""The report's figures."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from torch import Tensor

from lightning_amer.networks.solution import Solution
from lightning_amer.networks.valuing import learned_actions
from lightning_amer.problem.problem import Problem
from lightning_amer.results import drawing, rights_figures, swap_rate_figures, switching_figures
from lightning_amer.results.decision_parts import event_names
from lightning_amer.results.drawing import BLUE, GREEN, GREY, MOST_DATES, ORANGE, TIME, NewAxes, shown_dates, spot_label
from lightning_amer.results.greek_part import curve_risks
from lightning_amer.results.number_texts import when_text
from lightning_amer.results.result_fields import ResultFields
from lightning_amer.results.terms import MONEY
from lightning_amer.risk.backtest import Backtest
from lightning_amer.risk.hedge import position
from lightning_amer.risk.rights import several_rights

REGIONS = "#ffffff", "#cfe3f7", ORANGE, GREEN  # an unknown state, holding, stopping, and a game's call
CURVES = 6


@torch.no_grad()
def draw_all(
    solution: Solution, result: ResultFields, backtest: Backtest | None, history: Sequence[Sequence[float]]
) -> dict[str, Figure]:
    """Return the figures by title."""
    problem, drawn = solution.problem, {}
    if not problem.steps:
        return {}

    def axes(title: str, x: str, y: str) -> Axes:
        drawn[title] = drawing.new_axes(title, x, y)
        return drawn[title]

    if history:
        _convergence(axes("Convergence", "epochs of training", "on the validation paths"), history)
    if result.outcomes and event_names(result.to_dict()):
        _chances(axes("Chances by date", TIME, "chance that it has happened (0 to 1)"), result)
    if switching := problem.timetable.switching:
        switching_figures.draw(axes, solution, result, switching)
    elif rights := several_rights(problem):
        rights_figures.draw(axes, solution, result, rights)
    elif problem.assets:
        _draw_against_spots(axes, solution)
    else:
        swap_rate_figures.draw(axes, solution, result)
    if (curve := problem.risks.curve) and (points := curve_risks(result.to_dict(), curve.greek)):
        _curve_risk(axes("Curve risk", f"{MONEY} {curve.quotation.words}", ""), points)
    if backtest:
        profit = f"seller's profit ({MONEY} of today)"
        _errors(axes("Hedging errors", profit, "share of paths per currency unit"), backtest)
    for each in drawn.values():
        if problem.grid.today and each.get_xlabel() == TIME:
            drawing.show_dates(each, problem.grid.today)
    return {title: drawing.finished(each) for title, each in drawn.items()}


def _draw_against_spots(axes: NewAxes, solution: Solution) -> None:
    """Draw the exercise boundary, and where there are shares, the value and the hedge ratio."""
    problem = solution.problem
    shown, dates = {*range(0, problem.steps, -(-problem.steps // MOST_DATES))}, shown_dates(problem)
    clouds = drawing.clouds(solution, {*shown, *dates}, most=512)
    first, second = (spot_label(problem, asset) for asset in (0, min(1, problem.assets - 1)))
    if dates and problem.assets == 1:
        _boundary(axes("Exercise boundary", TIME, first), solution, {step: clouds[step] for step in dates})
    elif dates:
        step = dates[2 * len(dates) // 3]
        _slice(axes("Exercise boundary", first, second), solution, step, clouds[step])
    if not problem.risks.has_shares:
        return
    x = first if problem.assets == 1 else f"{first}, the others at their medians"
    steps = sorted(shown)[:: -(-len(shown) // CURVES)]
    value = axes("Value by date", x, f"value if kept ({MONEY})")
    ratio = axes("Hedge ratio by date", x, "shares held (number)")
    _by_date(value, ratio, solution, {step: clouds[step] for step in steps})


def _is_known(solution: Solution, state: Tensor, step: int) -> Tensor:
    """Tell ``(paths,)`` whether training met such states. None is seen beyond a barrier that it has yet to hit."""
    problem, known = solution.problem, solution.encoder.covers(state, step)
    if not (problem.hints.has_barrier and problem.grid.is_observed(step)):
        return known
    spots, (low, high) = problem.columns.spots(state), problem.simulator.barrier_levels(state)
    return known & ((spots > low) & (spots < high)).all(1)


def _region(solution: Solution, state: Tensor, step: int) -> Tensor:
    """Return each state's index ``(paths,)`` into ``REGIONS``."""
    stops = learned_actions(solution, state, step)[solution.problem.modes.today]
    return (_is_known(solution, state, step) * (1 + stops)).cpu()


def _paint(
    axes: Axes, problem: Problem, x: Sequence[float], y: Sequence[float], regions: Tensor, note: str | None
) -> None:
    axes.pcolorfast(drawing.edges(x), drawing.edges(y), regions.numpy(), cmap=ListedColormap(REGIONS), vmin=0, vmax=3)
    names = ["outside the training range", *problem.rewards.action_names]
    patches = [
        Patch(facecolor=colour, edgecolor=GREY, label=name) for name, colour in zip(names, REGIONS, strict=False)
    ]
    axes.legend(handles=patches, loc="upper left", fontsize=8, title=note, title_fontsize=8)


def _convergence(axes: Axes, history: Sequence[Sequence[float]]) -> None:
    loss, lower, upper = np.array(history).T
    epochs = np.arange(1, len(loss) + 1)
    axes.plot(epochs, np.log10((upper - lower).clip(1e-9)), color=ORANGE, label="non-nested gap")
    axes.plot(epochs, np.log10(loss.clip(1e-12)), color=BLUE, label="loss")
    axes.set_ylabel("log10, on the validation paths")
    axes.legend(loc="upper right", fontsize=8)


def _boundary(axes: Axes, solution: Solution, clouds: dict[int, Tensor]) -> None:
    problem, spots = solution.problem, drawing.span(solution.problem, torch.cat([*clouds.values()]))
    states = {step: drawing.varied(problem, cloud, spots[:, None]) for step, cloud in clouds.items()}
    regions = torch.stack([_region(solution, state, step) for step, state in states.items()], 1)
    note = "other factors at their medians" if len(problem.columns) > 1 else None
    _paint(axes, problem, [problem.times[step] for step in clouds], spots.tolist(), regions, note)


def _slice(axes: Axes, solution: Solution, step: int, cloud: Tensor) -> None:
    first, second = (drawing.span(solution.problem, cloud, asset, 72) for asset in (0, 1))
    state = drawing.varied(solution.problem, cloud, torch.cartesian_prod(first, second))
    regions = _region(solution, state, step).view(len(first), -1).T
    note = when_text(solution.problem.times[step], solution.problem.grid.today)
    note += ", the rest at medians" if cloud.shape[1] > 2 else ""
    _paint(axes, solution.problem, first.tolist(), second.tolist(), regions, note)


def _chances(axes: Axes, result: ResultFields) -> None:
    assert result.outcomes is not None
    # Two events often have the same chance, so some lines are broken.
    styles = (BLUE, "-"), (ORANGE, "-"), (GREY, "--"), ("black", ":"), (GREEN, "-")
    for (key, name), (colour, line) in zip(event_names(result.to_dict()).items(), styles, strict=False):
        so_far = np.cumsum([0, *result.outcomes[key]["value"]])
        axes.step([0, *result.outcomes["times"]], so_far, where="post", color=colour, linestyle=line, label=name)
    axes.set_ylim(bottom=0)
    axes.legend(loc="upper left", fontsize=8)


def _by_date(value: Axes, ratio: Axes, solution: Solution, clouds: dict[int, Tensor]) -> None:
    for step, cloud in clouds.items():
        spots, time = drawing.span(solution.problem, cloud), solution.problem.times[step]
        state = drawing.varied(solution.problem, cloud, spots[:, None])
        worth, shares = position(solution, state, time)
        for axes, curve in ((value, worth), (ratio, shares[:, 0])):
            known = curve.where(_is_known(solution, state, step), torch.nan)
            axes.plot(spots.cpu(), known.cpu(), label=when_text(time, solution.problem.grid.today))
    for axes in (value, ratio):
        axes.legend(fontsize=8)


def _curve_risk(axes: Axes, points: list[tuple[str, float, float]]) -> None:
    names, values, errors = zip(*points, strict=True)
    axes.barh(range(len(points)), values, xerr=[2 * error for error in errors], color=BLUE, ecolor=GREY)
    drawing.name_ticks(axes.yaxis, names)
    axes.invert_yaxis()
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.figure.subplots_adjust(left=0.06 + 0.01 * max(map(len, names)))


def _errors(axes: Axes, backtest: Backtest) -> None:
    reach = max(4 * backtest.total.std().item(), 1e-6)
    series = {
        f"total, {backtest.rebalances} rebalances": (backtest.total, BLUE),
        f"worst, {backtest.rebalances} rebalances": (backtest.worst, ORANGE),
        "total, with untradable terms": (backtest.martingale_total, GREY),
    }
    if torch.equal(backtest.total, backtest.worst):  # the seller decides, so there is no worse date
        del series[f"worst, {backtest.rebalances} rebalances"]
    tallest = 0.0
    for label, (errors, colour) in series.items():
        counts, edges = np.histogram(errors.numpy(), bins=81, range=(-reach, reach))
        density = counts / len(errors) / np.diff(edges)
        axes.stairs(density, edges, color=colour, label=label)
        tallest = max(tallest, density.max() * (colour != GREY))
    axes.set_ylim(0, 1.5 * tallest or 1)
    axes.legend(loc="upper left", fontsize=8)
