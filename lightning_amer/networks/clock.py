"""How the networks of Method II see the time."""

from __future__ import annotations

import bisect

import torch
from torch import Tensor

from lightning_amer.problem.problem import Problem

FEW_STEPS = 12  # up to this many, each step has an input of its own


def has_input_per_step(clock: Tensor) -> bool:
    """Tell whether the time inputs ``(steps + 1, inputs)`` include one for each step."""
    return clock.shape[1] >= len(clock)


def time_inputs(problem: Problem, rich: bool, per_step: bool = False) -> Tensor:
    """Return the time inputs, ``(steps + 1, inputs)``. The paper's are the time alone.

    ``per_step`` keeps an input for each step on a somewhat longer grid. It is for networks that were trained so, since
    no smooth function of the time could stand in for those inputs.
    """
    times = torch.tensor(problem.times, dtype=torch.float64)
    if not rich:
        return times[:, None].float()
    left = 1 - times / problem.maturity
    lengths = torch.cat([times.diff(), times.diff()[-1:]])
    dates = problem.grid.dates
    # The value turns sharply before a dividend and before the window opens, as it does before maturity.
    opening = [dates[0]] if dates[0] > problem.times[1] else []
    events = sorted([*problem.grid.events, *opening, problem.maturity])
    passed = torch.tensor([bisect.bisect(events[:-1], time + 1e-9) for time in problem.times])
    to_event = times.new_tensor(events)[passed] - times
    to_date = times.new_tensor([dates[bisect.bisect(dates[:-1], time + 1e-9)] for time in problem.times]) - times
    columns = torch.stack([left, left.sqrt(), lengths.sqrt(), passed, to_event.sqrt(), to_date.sqrt()], 1)
    deviation, mean = torch.std_mean(columns[:-1], 0, correction=0)
    columns = ((columns - mean) / deviation)[:, deviation > 1e-6]
    if problem.steps <= FEW_STEPS * (2 if per_step else 1):
        columns = torch.cat([columns[:, :2], torch.eye(problem.steps + 1, problem.steps)], 1)
    return columns.float()
