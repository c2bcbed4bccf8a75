"""Hedging errors on fresh paths. All are in money of time 0, and a loss to the seller is negative."""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lightning_amer.bounds.certified import Certified
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.kernel import recursion
from lightning_amer.kernel.interfaces import Martingale, Step, TimeSlice
from lightning_amer.kernel.recursion import MAXIMISER, NOBODY, first_value, for_the_dual
from lightning_amer.kernel.streams import Purpose, Streams, normals
from lightning_amer.networks.solution import Solution
from lightning_amer.networks.valuing import policy_of, whole_paths
from lightning_amer.problem.problem import Problem
from lightning_amer.risk.distribution import describe, stderr_of_deviation
from lightning_amer.risk.hedge import position

ROWS, MOST_PATHS = 400_000, 16_384  # the sample: enough for a standard deviation to a percent or two


class Backtest(NamedTuple):
    """The paper's two errors for the tradable hedge and for the whole martingale. Tensors are ``(paths,)``."""

    rebalances: int
    total: Tensor  # at the policy's stop
    worst: Tensor  # at the exercise date that is worst for the seller
    reward: Tensor
    martingale_total: Tensor
    martingale_worst: Tensor

    def is_finite(self) -> bool:
        """Tell whether every path gave a number."""
        return all(errors.isfinite().all() for errors in self if isinstance(errors, Tensor))

    def statistics(self) -> dict[str, Any]:
        """Return the ``hedge`` entry of a result."""
        return {
            "rebalances": self.rebalances,
            "paths": len(self.total),
            "total_error": describe(self.total),
            "worst_error": describe(self.worst),
            "unhedged_std": self.reward.std().item(),
            "unhedged_std_stderr": stderr_of_deviation(self.reward),
            "martingale_total_error": describe(self.martingale_total),
            "martingale_worst_error": describe(self.martingale_worst),
        }


def why_no_backtest(problem: Problem, rebalances: int | None) -> str | None:
    """Return the reason, if the backtest's account, of shares and of cash at known rates, does not suit a contract."""
    risks = problem.risks
    if not risks.has_shares:
        instead = risks.curve and f"; hedge the {risks.curve.greek} with {risks.instruments}"
        return f"{risks.why_no_shares}{instead or ''}"
    if problem.driver:
        return "the backtest's cash earns one rate, and knows no driver; predict gives the shares"
    if problem.timetable.default.is_possible:
        return "its paths never default, so it would miss the hedge's largest error; predict gives the shares"
    if problem.simulator.has_random_rates:
        return "the backtest's cash earns known rates, and this model's are random"
    if not problem.closed_forms.has_forwards:
        return "the backtest needs the carry of a share, which here depends on its path; predict gives the shares"
    if problem.dynamics.has_fixed_grid and (
        any(problem.grid.hidden) or _trades_between_grid_times(problem, rebalances)
    ):
        return "it would step between grid times, which the process cannot do; see model.valuation.rebalances"
    return "the backtest follows only one right; predict gives the shares" if problem.modes.several else None


def _trades_between_grid_times(problem: Problem, rebalances: int | None) -> bool:
    return any(times[1:] for times in trading_times(problem, rebalances))


def hedging_errors(certified: Certified) -> Backtest | str | None:
    """Return the backtest of a result, or why there is none. A contract with no time left needs neither."""
    problem, rebalances = certified.problem, certified.settings.rebalances
    if (reason := why_no_backtest(problem, rebalances)) or not problem.steps:
        return reason
    errors = backtest(certified.solution, certified.certificate.price, rebalances, _paths(certified), certified.streams)
    return errors if errors.is_finite() else "a path of the backtest gave a value that is not finite"


def _paths(certified: Certified) -> int:
    """Return a size that takes a small, fixed part of a run."""
    problem, settings, share = certified.problem, certified.settings, certified.effort
    trades = max(
        sum(map(len, trading_times(problem, settings.rebalances))), problem.steps * problem.workload.hidden_effort
    )
    paths = max(int(share * ROWS / trades / problem.workload.effort), MOST_PATHS if settings.rebalances else 2_048)
    return certified.limited(paths, MOST_PATHS)


def backtest(solution: Solution, price: float, rebalances: int | None, paths: int, streams: Streams) -> Backtest:
    """Sell the contract at ``price`` and hedge it, on ``paths`` paths."""
    problem, generator = solution.problem, streams.generator(Purpose.HEDGE)
    trades = trading_times(problem, rebalances)
    chunk = solution.chunk(16_384)
    traded = [_trade(solution, price, trades, min(chunk, paths - done), generator) for done in range(0, paths, chunk)]
    ours = policy_of(solution)
    whole = whole_paths(ours, min(chunk, paths // 4), generator)
    total, worst, reward = torch.cat(traded, 1).cpu()
    values = first_value(whole, NOBODY), first_value(for_the_dual(whole, ours), MAXIMISER)
    policy, dual = ((price - problem.side * value[0]).cpu() for value in values)
    if problem.side < 0:  # the seller decides, so the buyer can pick no worse date
        worst, dual = total, policy
    return Backtest(sum(map(len, trades)), total, worst, reward, policy, dual)


def trading_times(problem: Problem, rebalances: int | None) -> list[list[float]]:
    """Return the times of the trades within each step, as evenly spread as the grid allows."""
    steps = list(itertools.pairwise(problem.times))
    if rebalances is None:
        return [[start] for start, _ in steps]
    due = [math.ceil(rebalances * time / problem.maturity - 1e-6) for time in problem.times]
    counts = [after - before for before, after in itertools.pairwise(due)]
    even = [[a + (b - a) * k / count for k in range(count)] for (a, b), count in zip(steps, counts, strict=True)]
    return [[_snapped(time, hidden) for time in times] for times, hidden in zip(even, problem.grid.hidden, strict=True)]


def _snapped(time: float, observations: list[float]) -> float:
    """Return the observation that is at ``time`` but for rounding, or else ``time``."""
    return next((other for other in observations if abs(other - time) < SAME_TIME), time)


class _Hedge(Martingale):
    """Moves one chunk of paths while trading shares at some times. Its increments are the gains from that."""

    def __init__(self, solution: Solution, trades: list[list[float]], paths: int, generator: torch.Generator) -> None:
        self.solution, self.trades, self.generator = solution, trades, generator
        self.shares = torch.zeros(paths, solution.problem.assets, dtype=torch.float32, device=solution.device)
        self.gain = self.shares.new_zeros(paths)

    def move(self, first: Tensor, step: int, *_: object) -> Step:
        """Take a step from the states ``(paths, columns)``, and run a self-financing account along it."""
        problem, simulator = self.solution.problem, self.solution.problem.simulator
        state, spots, monitored = first, problem.columns.spots, problem.grid.hidden[step]
        gain = -simulator.discount(problem.times[step]) * (self.shares * spots(state)).sum(1).double()
        for start, end in itertools.pairwise(sorted({*problem.times[step : step + 2], *self.trades[step], *monitored})):
            if start in monitored:
                state = simulator.observe_at(state, start)
            if start in self.trades[step]:
                wanted = position(self.solution, state, start)[1]
                gain -= simulator.discount(start) * ((wanted - self.shares) * spots(state)).sum(1)
                self.shares = wanted
            noise = normals(self.generator, len(state), simulator.noise_size(start, end))
            state = simulator.move(state, start, end, noise)
            interest = simulator.discount(start) / simulator.discount(end)
            self.shares = self.shares * (
                interest / simulator.log_growth(start, end, state).exp()
            )  # the yield buys more
        self.gain = gain + simulator.discount(end) * (self.shares * spots(state)).sum(1).double()  # with any dividend
        return Step(step, first, noise, state, problem.dynamics.arrive(state, step + 1))

    def increment(self, now: TimeSlice) -> Tensor:
        return self.solution.problem.side * self.gain[None]


def _trade(
    solution: Solution, price: float, trades: list[list[float]], paths: int, generator: torch.Generator
) -> Tensor:
    """Return the hedge's total error, its worst error and the reward, ``(3, paths)``.

    With the hedge's gains for a martingale, the price less Y is the first, and the price less X is the second.
    """
    problem, hedge = solution.problem, _Hedge(solution, trades, paths, generator)
    whole = recursion.whole_paths(
        problem, policy_of(solution), hedge, hedge.move, paths, lambda now: problem.stage(now.state, now.step)
    )
    total = price - problem.side * first_value(whole, NOBODY)
    worst = price - problem.side * first_value(whole._replace(stages=whole.kept[:-1]), MAXIMISER)
    reward = problem.side * first_value(whole._replace(increments=[0 * each for each in whole.increments]), NOBODY)
    return torch.cat([total, worst, reward])
