"""The recursion on stages that are made by hand, against a search over every sequence of actions."""

import itertools
import math

import pytest
import torch

from lightning_amer.kernel.decisions import best_choices
from lightning_amer.kernel.recursion import MAXIMISER, MINIMISER, NOBODY, Paths, first_value
from lightning_amer.kernel.stages import Action, Stage, Turn

STEPS, PATHS = 4, 16


def normals(seed):
    generator = torch.Generator().manual_seed(seed)
    return lambda *shape: torch.randn(*shape, generator=generator, dtype=torch.float64)


@pytest.mark.parametrize("seed", range(3))
def test_switching_with_hindsight_is_the_best_sequence_of_actions(seed):
    draw, moves, modes = normals(seed), (0, 1, -1), 3
    rewards, increments, last = draw(STEPS, 3, PATHS), draw(STEPS, modes, PATHS), draw(modes, PATHS)

    def action(move, reward):
        reached = torch.arange(modes) + move
        forbidden = torch.zeros(modes, 1).masked_fill(((reached < 0) | (reached >= modes))[:, None], -math.inf)
        return Action(str(move), reached.clamp(0, modes - 1), forbidden, reward=reward)

    stages = [Stage(turns=(Turn("holder", tuple(map(action, moves, each))),)) for each in rewards]
    paths = Paths(stages, [best_choices(stage, draw(modes, PATHS)) for stage in stages], increments, last)

    totals = []
    for sequence in itertools.product(range(3), repeat=STEPS):
        reached = list(itertools.accumulate(moves[k] for k in sequence))
        if all(0 <= mode < modes for mode in reached):
            paid = sum(rewards[t, k] - increments[t, reached[t]] for t, k in enumerate(sequence))
            totals.append(paid + last[reached[-1]])
    totals = torch.stack(totals)
    torch.testing.assert_close(first_value(paths, MAXIMISER)[0], totals.amax(0))
    assert torch.isclose(first_value(paths, NOBODY)[0], totals).any(0).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_game_with_hindsight_is_the_best_reply_to_the_other_partys_policy(seed):
    draw = normals(seed)
    exercise, call, increments, last = draw(STEPS, PATHS), draw(STEPS, PATHS), draw(STEPS, 1, PATHS), draw(1, PATHS)

    def turn(party, reward, sign):
        return Turn(party, (Action("wait"), Action("end", may_end=True, reward=reward)), sign)

    stages = [Stage(turns=(turn("holder", a, 1), turn("issuer", b, -1))) for a, b in zip(exercise, call, strict=True)]
    choices = [best_choices(stage, draw(1, PATHS)) for stage in stages]
    paths = Paths(stages, choices, increments, last)

    def paid(path, exercised, called):
        """The holder has the last word. A party that never acts has the date ``STEPS``."""
        end = min(exercised, called)
        amount = last[0] if end == STEPS else exercise[end] if end == exercised else call[end]
        return amount[path] - increments[:end, 0, path].sum()

    for path in range(PATHS):
        holder, issuer = (next((t for t in range(STEPS) if choices[t][k][0, path]), STEPS) for k in (0, 1))
        expected = {
            NOBODY: paid(path, holder, issuer),
            MAXIMISER: max(paid(path, date, issuer) for date in range(STEPS + 1)),
            MINIMISER: min(paid(path, holder, date) for date in range(STEPS + 1)),
        }
        for hindsight, value in expected.items():
            torch.testing.assert_close(first_value(paths, hindsight)[0, path], value)
