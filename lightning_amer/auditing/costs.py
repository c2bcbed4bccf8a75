"""What a rule gives up beside our policy, on common paths, and on which dates.

Let Y be the value of our policy, and Y' that of the rule, each less our martingale. Follow the rule along a path. Each
of its decisions costs what our action would have been worth, less what its own is worth, if our policy took over after
either. These costs add up to exactly Y - Y', and they are zero wherever the two agree. So their mean has little noise.
"""

from __future__ import annotations

import enum
import functools

import torch
from torch import Tensor
from torch.nn.functional import pad

from lightning_amer.auditing.rule import Rule, RulePolicy, open_actions
from lightning_amer.bounds.bias import stepping_shift
from lightning_amer.kernel.interfaces import Step, TimeSlice
from lightning_amer.kernel.recursion import NOBODY, roll_back
from lightning_amer.kernel.sampling import Estimate, Key, Tally, tally
from lightning_amer.kernel.stages import in_mode
from lightning_amer.kernel.streams import Streams
from lightning_amer.kernel.walk import walk
from lightning_amer.networks.solution import Solution
from lightning_amer.networks.valuing import policy_of, whole_paths
from lightning_amer.problem.problem import Problem

MOST_NUMBERS = 2**22  # in the rows of one chunk


class Fault(enum.IntEnum):
    """The ways in which a rule's decision can differ from ours."""

    TOO_EARLY = 0  # it acts where we wait
    TOO_LATE = 1  # it waits where we act
    OTHER_ACTION = 2


def steps_with_a_decision(problem: Problem) -> list[int]:
    """Return the grid times at which a rule is asked. For a single right, maturity is not one."""
    return [step for step in range(problem.steps + problem.modes.several) if problem.grid.exercisable[step]]


class Costs:
    """Draws samples of what a ``rule`` costs.

    Attributes:
        steps: Those at whose start the rule decides.
    """

    def __init__(self, solution: Solution, rule: Rule, streams: Streams) -> None:
        self.solution, self.problem, self.rule, self.streams = solution, solution.problem, rule, streams
        self.steps, self.finer = steps_with_a_decision(self.problem), self.problem.finer()

    def sample(self, paths: int, key: Key) -> Tally:
        """Tally the whole cost, the most that one decision could have cost, and the rows of :meth:`by_date`."""
        size = 2 + 2 * len(Fault) * len(self.steps)
        chunk = min(self.solution.whole_chunk(8_192), max(MOST_NUMBERS // size, 64))
        return tally(self._on_paths, size, paths, chunk, self.streams, key)

    @staticmethod
    def worst(sample: Tally) -> float:
        """Return the most that one wrong decision could have cost on any path of a ``sample``."""
        return sample.summary[-1, 1].item()

    def estimate(self, sample: Tally) -> Estimate:
        """Return the mean cost. Its error allows for the :meth:`worst` blunder, on paths too rare to have been met."""
        return sample.estimate(self.worst(sample))

    def by_date(self, figures: Tensor) -> Tensor:
        """Return some figure ``(size,)`` of a tally as ``(dates, faults, 2)``, for the chance and the cost."""
        return figures[2:].view(len(self.steps), len(Fault), 2)

    def shift(self, paths: int, key: Key) -> Tally:
        """Tally what exact steps would add to the whole cost."""
        solution, finer = self.solution, self.finer
        assert finer

        def sample(count: int, generator: torch.Generator) -> Tensor:
            start, ours = generator.get_state(), stepping_shift(solution, finer, count, generator)
            rule = functools.partial(RulePolicy, rule=self.rule, paths=count)
            return (ours - stepping_shift(solution, finer, count, generator.set_state(start), rule))[None]

        return tally(sample, 1, paths, finer.workload.chunk(8_192, solution.device), self.streams, key)

    def _on_paths(self, count: int, generator: torch.Generator) -> Tensor:
        problem, ours = self.problem, policy_of(self.solution)
        whole = whole_paths(ours, count, generator, keep=lambda now: now.state)
        # Y just after each decision. After the last there is nothing but what the stage itself pays.
        after = [torch.zeros_like(whole.last), *(each.after for each in roll_back(whole, NOBODY))][::-1]

        def move_as_before(state: Tensor, step: int, going: Tensor, _: object) -> Step:
            following = whole.kept[step + 1][going]
            return Step(step, state, state[:, :0], following, following)

        rows, places = whole.last.new_zeros(len(self.steps), len(Fault), 2, count), iter(range(len(self.steps)))
        discount, mode = whole.last.new_ones(count), problem.modes.first(count, ours.device)
        worst = torch.zeros_like(discount)
        for now in walk(problem, RulePolicy(self.solution, self.rule, count), move_as_before, count):
            if now.action is not None and (place := next(places, None)) is not None:
                if now.step == problem.steps:
                    our_action = ours.act_at_maturity(now, mode).long()
                else:
                    our_action = in_mode(whole.choices[now.step][0][:, now.arrived], mode).long()
                worths = discount[now.arrived] * _worths(now, mode, after[now.step][:, now.arrived])
                costs = (in_mode(worths, our_action) - worths).where(open_actions(now.stage, mode), 0)
                cost, fault = in_mode(costs, now.action), self._fault(now.action, our_action)
                rows[place, fault, :, now.arrived] = torch.stack([(cost != 0).to(cost), cost], 1)
                worst[now.arrived] = torch.maximum(worst[now.arrived], costs.amax(0))
            if now.stage.discount is not None:
                discount[now.arrived] *= now.stage.discount
            mode = now.mode
        return torch.cat([rows[:, :, 1].sum((0, 1))[None], worst[None], rows.flatten(0, 2)])

    def _fault(self, action: Tensor, our_action: Tensor) -> Tensor:
        """Return the :class:`Fault` ``(paths,)`` that a difference between two actions ``(paths,)`` would be."""
        fault = torch.full_like(action, Fault.OTHER_ACTION)
        if not self.problem.modes.first_action_waits:
            return fault
        return fault.masked_fill(our_action == 0, Fault.TOO_EARLY).masked_fill(action == 0, Fault.TOO_LATE)


def _worths(now: TimeSlice, mode: Tensor | None, after: Tensor) -> Tensor:
    """Return each action's worth ``(actions, arrived)`` in each path's ``mode``, given ``after (modes, arrived)``."""
    stage, padded, worths = now.stage, pad(after, (0, 0, 0, 1)), []
    for number in range(len(stage.actions)):
        action = torch.full_like(now.arrived, number)
        is_over, reached = stage.outcome(action, mode, len(after))
        paid = stage.reward(action, reached).where(stage.is_paid(action), 0)
        worths.append(paid + in_mode(padded, reached).masked_fill(is_over, 0))
    return torch.stack(worths)
