"""The general recursions against a search over every policy, on small random trees.

The trees go through a real Problem, so that its side, its modes and its discounting are under test too.
"""

import itertools

import numpy as np
import pytest
import torch
from helpers import generator

import lightning_amer as la
from lightning_amer.kernel.decisions import best_choices, best_value, value_at_maturity
from lightning_amer.kernel.recursion import MAXIMISER, NOBODY, Paths, first_value
from lightning_amer.kernel.stages import Stage
from lightning_amer.networks.valuing import nonnested_bounds, play, policy_of
from lightning_amer.problem.problem import Problem
from lightning_amer.processes.interfaces import RandomRates

# Vertex 1 is today, and vertex v branches to 2v and 2v + 1 with equal chances.
TIMES = [0.0, 0.3, 0.4, 1.0]
ROUTES = np.array([[leaf >> (3 - step) for step in range(4)] for leaf in range(8, 16)])
ENTITLEMENTS = [
    {"rights": rights, "least": least, "refraction": refraction}
    for rights, least, refraction in [
        (1, 1, 0), (1, 0, 0), (2, 0, 0), (2, 2, 0), (3, 1, 0), (4, 3, 0), (6, 0, 0),
        (2, 0, 0.2), (3, 3, 0.2), (2, 2, 0.65), (3, 1, 0.35), (3, 0, 5), (6, 2, 0), (5, 2, 0.2),
    ]
]  # fmt: skip


class Tree:
    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.exercise_values, self.flows, self.discounts = (
            rng.normal(0.3, 1, 16),
            rng.normal(0, 0.4, 16),
            rng.uniform(0.6, 1.2, 16),
        )
        self.ends = rng.random(16) < 0.2
        self.flows[1], self.ends[1] = 0, False  # today is not an observation


def look_up(table, spot):
    return torch.from_numpy(table)[spot[:, 0].long()]


def contract(tree, dates, issuer, rights, least, refraction):
    class Branching(la.Process, RandomRates):
        def step(self, state, start, end, noise):
            return 2 * state + (noise > 0)

        def step_discount(self, state, start, end):
            return look_up(tree.discounts, state).to(state)

    class Tabled(la.PathPayoff):
        observations, _may_lapse = TIMES[1:], True

        def forward(self, spot, memory, time):
            return look_up(tree.exercise_values, spot)

        def cash_flow(self, spot, memory, time):
            return look_up(tree.flows, spot)

        def ends(self, spot, memory, time):
            return look_up(tree.ends, spot)

    terms = {"by": "issuer" if issuer else "holder", "rights": rights, "min_rights": least, "refraction": refraction}
    return Branching(1, 0.07), Tabled(), la.Exercise(1, dates, **terms)


def payment(tree, route, takes, dates, rights, least, refraction):
    """Return what the holder gets on a route if exercise happens at the steps ``takes``; NaN if that breaks a term."""
    times = [TIMES[step] for step in takes]
    too_soon = any(b - a < refraction for a, b in itertools.pairwise(times))
    if too_soon or not least <= len(takes) <= rights or not set(times) <= set(dates):
        return np.nan
    total, discount = 0.0, 1.0
    for step, vertex in enumerate(route):
        total += discount * tree.flows[vertex]
        if tree.ends[vertex]:
            break
        if step in takes:
            total += discount * tree.exercise_values[vertex]
            if takes.index(step) + 1 == rights:
                break
        discount *= tree.discounts[vertex]
    return total


def search(tree, dates, entitlement):
    """Return the payments ``(policies, routes)`` of every policy that keeps the terms, and of every way to exercise."""
    ways = [[step for step in range(4) if way >> step & 1] for way in range(16)]
    by_way = np.array([[payment(tree, route, takes, dates, **entitlement) for route in ROUTES] for takes in ways])
    exercised = np.arange(0, 2**16, 2)[:, None] >> np.arange(16) & 1  # a policy is a set of vertices
    by_policy = by_way[exercised[:, ROUTES] @ (1 << np.arange(4)), np.arange(8)]
    return by_policy[~np.isnan(by_policy).any(1)], by_way


def on_every_route(problem, continuations=None):
    """Return the paths with the given Phi and no martingale, or else with the exact Phi and its Doob martingale."""
    stages = [problem.stage(torch.from_numpy(ROUTES[:, [step]]).double(), step) for step in range(4)]
    value = last = value_at_maturity(stages.pop(), problem.modes.count)
    if continuations is not None:
        return Paths(stages, list(map(best_choices, stages, continuations)), 0 * continuations, last)
    exact, increments = [], []
    for step in reversed(range(3)):
        following = stages[step].discounted(value).unflatten(1, (2**step, -1))
        mean = following.mean(2, keepdim=True).expand_as(following)
        exact.insert(0, mean.flatten(1))
        increments.insert(0, (following - mean).flatten(1))
        value = best_value(stages[step], exact[0])
    return Paths(stages, list(map(best_choices, stages, exact)), increments, last)


@pytest.mark.parametrize("issuer", [False, True])
@pytest.mark.parametrize("entitlement", ENTITLEMENTS, ids=lambda terms: str(list(terms.values())))
def test_the_recursions_match_exhaustive_search(entitlement, issuer):
    best = np.nanmin if issuer else np.nanmax
    for seed in range(6):
        tree, dates = Tree(seed), TIMES if seed % 2 or entitlement["least"] == 3 else [0.0, 0.4, 1.0]
        problem = Problem(*contract(tree, dates, issuer=issuer, **entitlement))
        by_policy, by_way = search(tree, dates, entitlement)

        def today(values, problem=problem):
            return problem.side * values[problem.modes.today].numpy()

        # With the exact Phi and martingale, both recursions give the best policy's value on every single route.
        exact = on_every_route(problem)
        np.testing.assert_allclose(today(first_value(exact, NOBODY)), best(by_policy.mean(1)))
        np.testing.assert_allclose(today(first_value(exact, MAXIMISER)), best(by_policy.mean(1)))

        # With any Phi and no martingale, Y is what one lawful policy pays, and X is the best in hindsight.
        by_vertex = torch.randn(problem.modes.count, 16, generator=generator(seed), dtype=torch.float64)
        rough = on_every_route(problem, by_vertex[:, ROUTES.T[:3]].transpose(0, 1))
        assert np.isclose(by_policy, today(first_value(rough, NOBODY))).all(1).any()
        np.testing.assert_allclose(today(first_value(rough, MAXIMISER)), best(by_way, 0), atol=1e-12)


@pytest.mark.parametrize("issuer", [False, True])
@pytest.mark.parametrize("entitlement", ENTITLEMENTS[::2], ids=lambda terms: str(list(terms.values())))
@torch.no_grad()
def test_playing_forwards_gives_what_the_recursion_does(entitlement, issuer):
    parts = contract(Tree(4), TIMES, issuer=issuer, **entitlement)
    solution, source = la.MethodII(*parts, network=la.Network(features=False)).solution, generator()
    noise = [solution.problem.draw(step, 200, source) for step in range(3)]
    forwards = play(policy_of(solution), 200, lambda step, alive: noise[step][alive])
    backwards, _ = nonnested_bounds(solution, 200, generator())
    torch.testing.assert_close(forwards.controlled, backwards, atol=1e-5, rtol=0)


def test_an_option_has_no_part_that_it_does_not_need():
    problem = Problem(la.BlackScholes(36, 0.06, 0.2), la.Put(40), la.Exercise(1, 4), substeps=2)
    state = problem.start(3)
    assert problem.stage(state, 1) == Stage()
    stage = problem.stage(state, 2)
    assert stage._replace(turns=()) == Stage() and [action[1:3] for action in stage.actions] == [(None, None)] * 2
