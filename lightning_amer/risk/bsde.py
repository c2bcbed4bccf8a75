"""The solution of the reflected BSDE along simulated paths, as the networks estimate it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import torch

from lightning_amer.inputs import limits
from lightning_amer.inputs.errors import InputError
from lightning_amer.kernel.decisions import best_value, value_at_maturity
from lightning_amer.kernel.streams import Purpose, Streams
from lightning_amer.networks.solution import Solution
from lightning_amer.risk.hedge import value_and_exposure


class Processes(NamedTuple):
    """The paper's three processes, with the paths that they are on. Amounts are in money of their own time.

    A path goes on to maturity whether or not exercise is best, as the BSDE does. All three are zero, or stand still,
    after a contract has ended by itself.
    """

    times: np.ndarray  # (times,)
    states: np.ndarray  # (paths, times, columns)
    dW: np.ndarray  # (paths, times - 1, factors): each step's move of the Brownian motions
    V: np.ndarray  # (paths, times): the value, with any cash flow of that time
    H: np.ndarray  # (paths, times - 1, factors): the coefficient of dW over each step
    K: np.ndarray  # (paths, times): the sum, over the earlier dates, of what exercise pays above holding on


def processes(solution: Solution, paths: int, seed: int) -> Processes:
    """Simulate ``paths`` paths, without the drift of any driver, and return the processes along them."""
    problem, factors = solution.problem, solution.problem.simulator.factors
    if not problem.is_plain_stopping or problem.side < 0 or not problem.steps:
        raise InputError("along_paths", "a reflected BSDE is for a holder with one right, and with some time left.")
    if paths * len(problem.times) * (len(problem.columns) + 2 * factors + 2) > limits.HELD_NUMBERS / 4:
        raise InputError("paths", f"{paths:,} paths would take several gigabytes; ask for fewer, with several seeds.")
    generator, state = Streams(seed, solution.device).generator(Purpose.HEDGE), problem.start(paths, solution.device)
    running, nothing = torch.ones_like(state[:, 0]), torch.zeros_like(state[:, 0])
    states, moves, values, slopes, pushes = [state], [], [], [], [nothing]
    for taken in problem.dynamics.walk(state, problem.dynamics.fresh_noise(paths, generator)):
        step, state = taken.number, taken.following
        time, stage = problem.times[step], solution.stage(taken.state, step)
        unit, root = problem.simulator.discount(time), math.sqrt(problem.times[step + 1] - time)
        held, exposure = value_and_exposure(solution, taken.state, time)
        held = held[None] * unit
        value = best_value(stage, held)[0]
        values.append(running * value / unit)
        pushes.append(running * (value - stage.settled(held)[0]) / unit)
        running = running if stage.ends is None else running * ~stage.ends
        slopes.append(running[:, None] * exposure / (unit * root))
        moves.append(taken.noise[:, :factors] * root)
        states.append(state)
    last = value_at_maturity(problem.stage(state, problem.steps), 1)[0]
    values.append(running * last / problem.simulator.discount(problem.maturity))
    states = [*map(problem.columns.named, states)]
    *arrays, pushed = (torch.stack(each, 1).double().cpu().numpy() for each in (states, moves, values, slopes, pushes))
    return Processes(np.array(problem.times), *arrays, pushed.cumsum(1))  # type: ignore[call-arg]
