"""The Greeks of a contract that is exercised today, which are those of its payoff."""

from __future__ import annotations

import math
from collections.abc import Callable

import torch
from torch import Tensor

from lightning_amer.problem.problem import Problem
from lightning_amer.problem.rewards import EXERCISE
from lightning_amer.risk.measured import Found, Measured

BUMPS = {torch.float64: 1e-4, torch.float32: 1e-2}


def rewards_of_stopping(problem: Problem) -> tuple[float, float] | None:
    """Return what exercise and any call pay, if either would end the contract today. No call is an infinite one."""
    if problem.modes.several or not problem.grid.exercisable[0]:
        return None
    start = problem.start(1, dtype=problem.finest_dtype)
    exercise_value, *calls = (reward.item() for reward in problem.decision(start, 0).rewards)
    return exercise_value, min(calls, default=math.inf)


def _of_later_payments(problem: Problem, fixed_today: Callable[[Problem], float]) -> dict[str, Measured]:
    """Return rho and theta if any of what is ``fixed_today``, or was owed already, is paid later; else nothing."""
    timetable, rights = problem.timetable, problem.grid.events_at[0].rights
    if not any(each.paid > 0 for each in filter(None, (*timetable.fixed, timetable.repayment, *rights))):
        return {}
    if "rho" not in problem.risks.factors:
        return {}
    bump, move = BUMPS[torch.float64], problem.risks.factors["rho"].moved
    if not ((up := problem.bumped(move, bump)) and (down := problem.bumped(move, -bump))):
        return {}
    high, level, low = (
        torch.tensor([fixed_today(each), problem.side * each.rewards.owed_today], dtype=torch.float64)
        for each in (up, problem, down)
    )
    if not (is_later := high != low).any():
        return {}
    rho = (high - low).sum()[None] / (2 * bump)
    theta = level[is_later].sum()[None] * problem.simulator.short_rate(bump)
    return {name: Measured(value, bump * value.abs()) for name, value in (("rho", rho), ("theta", theta))}


def greeks_of_exercise(problem: Problem, action: int = EXERCISE) -> Found:
    """Differentiate what is paid today. At a kink the two sides' slopes differ, and the error says by how much."""
    dtype, assets = problem.finest_dtype, problem.assets
    bump, state = BUMPS[dtype], problem.start(1, dtype=dtype)
    spots = problem.columns.spots(state)
    sizes, paid = bump * spots[0].double(), problem.rewards.paid_today(state, action)

    def rise(multiple: int) -> Tensor:
        """Return the change of the exercise value ``(assets,)`` as each spot in turn moves by so many bumps."""
        moved = spots * (1 + multiple * bump * torch.eye(assets, dtype=dtype))
        return problem.rewards.paid_today(problem.columns.with_spots(state.expand(assets, -1), moved), action) - paid

    up, down, wider = rise(1), rise(-1), rise(2) + rise(-2)
    rounding = 4 * torch.finfo(dtype).eps * (paid.abs() + spots.max())
    gamma = (up + down) / sizes**2
    nothing = Measured.zeros(1)
    found: Found = {
        "delta": Measured((up - down) / (2 * sizes), ((up + down).abs() / 2 + rounding) / sizes),
        "gamma": Measured(gamma, (gamma - wider / (2 * sizes) ** 2).abs() + rounding / sizes**2),
        **dict.fromkeys(("vega", "rho", *problem.risks.factors), nothing),
        "theta": "the contract expires today",
    }
    if ((wider / 4 - up - down).abs() > 0.1 * (up + down).abs() + 4 * rounding).any():
        found["gamma"] = "the payoff has a kink or a jump at today's spots"
    if problem.steps and len(problem.decision(state, 0).turns) > 1:
        found["theta"] = "the contract ends today"
    elif problem.steps:
        delay = bump * problem.times[1]
        later = problem.later(delay).rewards.exercise_value(state, 0).double() / problem.simulator.discount(delay)
        slope = (later - paid) / delay
        found["theta"] = Measured(slope, bump * slope.abs() + rounding / delay)
    return found | _of_later_payments(problem, lambda each: each.rewards.paid_today(state, action).item())


def greeks_of_repayment(problem: Problem) -> Found:
    """Return the Greeks of a contract that today's fixing has ended. What it repays is fixed."""
    found: Found = dict.fromkeys(("vega", "rho", *problem.risks.factors), Measured.zeros(1))
    found |= dict.fromkeys(("delta", "gamma"), Measured.zeros(problem.assets))
    found |= dict.fromkeys(["theta", *(curve.greek for curve in problem.risks.curves)], "the contract ends today")
    return found | _of_later_payments(problem, lambda each: problem.side * each.rewards.repaid_today)
