"""The value and the share holdings, at any time and state."""

from __future__ import annotations

import math

from torch import Tensor

from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.kernel.streams import Purpose, Streams, shifted_sobol
from lightning_amer.networks import gates, martingale
from lightning_amer.networks.pair import sum_over_rights
from lightning_amer.networks.ranked_map import REMAINING_TERMS
from lightning_amer.networks.solution import Solution
from lightning_amer.networks.valuing import learned_value

POINTS = 256  # Sobol points for each state: their error is below that of the networks


def _origin(solution: Solution, state: Tensor, step: int, time: float) -> Tensor:
    """Return the state ``(paths, columns)`` at the start of ``step`` that drifts to where ``state`` does."""
    problem = solution.problem
    start, end = problem.times[step : step + 2]
    if time - start < SAME_TIME:
        return state
    from_now, from_start = (
        problem.simulator.probe(state, t, end, state.new_zeros(len(state), problem.simulator.noise_size(t, end)))
        for t in (time, start)
    )
    columns = problem.columns
    return columns.with_spots(state, columns.spots(state) * columns.spots(from_now / from_start).nan_to_num(1.0))


def _in_mode(solution: Solution, values: Tensor, mode: Tensor | None) -> Tensor:
    """Return each path's part ``(..., paths)`` of ``values (modes, ..., paths)``; by default, with all rights left."""
    return values[solution.problem.modes.today] if mode is None else values.gather(0, mode.expand_as(values[:1]))[0]


def value_without_hedge(solution: Solution, state: Tensor, time: float, mode: Tensor | None = None) -> Tensor:
    """Return the continuation value ``(paths,)`` in money of ``time``, where rates are random or there are no shares.

    Between two grid times it is the mean of the next learned value, over fixed Sobol points.
    """
    problem, simulator = solution.problem, solution.problem.simulator
    step = problem.grid.step_at(time)
    if time - problem.times[step] < SAME_TIME:
        value = _in_mode(solution, solution.continuation(solution.encoder.encode(state, step), step), mode)
    else:
        end, generator = problem.times[step + 1], Streams(0, state.device).generator(Purpose.HEDGE)
        value = state.new_zeros(len(state))
        noise = shifted_sobol(POINTS, 1, simulator.noise_size(time, end), generator)[:, 0]
        noise /= noise.square().mean(0).sqrt()  # so few points would miss the variance by a percent or two
        for points in noise.split(max(solution.chunk(16_384) // len(state), 1)):
            moved = problem.simulator.move(
                state.repeat(len(points), 1), time, end, points.repeat_interleave(len(state), 0)
            )
            learned = learned_value(solution, problem.dynamics.arrive(moved, step + 1), step + 1)
            value += _in_mode(solution, learned.unflatten(1, (len(points), -1)), mode).sum(0) / POINTS
        if simulator.has_random_rates:
            on_curve = simulator.discount(end) / simulator.discount(time)
            value *= simulator.step_discount(state, time, end) / on_curve
    return problem.side * value.clamp(min=0 if solution.layout.nonnegative else -math.inf) / simulator.discount(time)


def position(solution: Solution, state: Tensor, time: float, mode: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """Return the continuation value ``(paths,)`` in money of ``time``, and its hedge in shares ``(paths, assets)``.

    ``mode (paths,)`` is that after any decision at ``time``.
    """
    problem, simulator = solution.problem, solution.problem.simulator
    step = problem.grid.step_at(time)
    start, end = problem.times[step : step + 2]
    origin = _origin(solution, state, step, time)
    value, exposure = value_and_exposure(solution, origin, time, mode)
    if simulator.has_random_rates:  # the rates have hedges of their own, so a share stands for its own risk alone
        moves = problem.closed_forms.normals_per_log_spot(start, end, exposure)
        shares = exposure @ moves / problem.columns.spots(state) / simulator.discount(time)
        return value_without_hedge(solution, state, time, mode), problem.side * shares
    at_end = problem.closed_forms.replicating_shares(problem.columns.of_model(origin), start, end, exposure)
    # A share bought now, with its yield reinvested, is worth this much in money of time 0 per unit of its end price.
    worth = simulator.discount(time) * (-simulator.log_growth(time, end, state)).exp()
    worth = worth / simulator.default.survival(end, start)  # the model's own shares drift less, by the hazard
    return problem.side * value, problem.side * at_end / worth


def value_and_exposure(
    solution: Solution, origin: Tensor, time: float, mode: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Return the continuation value ``(paths,)`` at ``time``, and its slope ``(paths, factors)`` in the step's normals.

    The value is in money of ``time``, the slope in money of today, and both are times the problem's side. ``origin``
    is the state at the step's start. Phi plus dM describes the value at the step's end as a function of the noise.
    Within a step less noise is left, so the same networks, averaged over that smaller noise, serve any time.
    """
    problem, simulator = solution.problem, solution.problem.simulator
    step = problem.grid.step_at(time)
    start, end = problem.times[step : step + 2]
    encoded, feature_map = solution.encoder.encode(origin, step), solution.encoder.feature_map
    left = min((end - time) / (end - start), 1.0)
    terms = solution.pair(step).terms(encoded.features)
    covariance = feature_map.covariance(encoded.basis)

    def held(added: Tensor) -> Tensor:
        return _in_mode(solution, sum_over_rights(solution.layout, added), mode) * encoded.scale

    mean, slope = map(held, martingale.outlook(terms, covariance, left))
    if size := solution.layout.baseline_shocks:
        guessed = solution.encoder.baseline(step).outlook(encoded.terms, covariance, left)
        more, steeper = (held(each) / encoded.scale for each in guessed)
        mean = mean + more
        slope[:size] += steeper
    exposure = feature_map.exposure(encoded.basis, slope.T)
    if (ranked := solution.encoder.ranked) and solution.layout.gates:
        starts = ranked.starts(origin, encoded.basis, step)
        more, slope = map(held, gates.outlook(terms.gate_level, terms.gate_width, terms.gate_amplitude, starts, left))
        mean, exposure = mean + more, exposure + ranked.own_exposure(encoded.basis, slope.T)
    if ranked and solution.layout.sees_remaining:
        last = solution.layout.controls - solution.layout.barrier_term
        more, slope = ranked.remaining_outlook(
            origin, encoded.basis, step, held(terms.control[:, last - REMAINING_TERMS : last]), left
        )
        mean, exposure = mean + more, exposure + slope
    if barrier_term := solution.encoder.barrier_term:
        jump = held(terms.control[:, -1])
        chance, steepness = barrier_term.outlook(origin, step, left)
        mean, exposure = mean + jump * chance, exposure + jump[:, None] * steepness
    value = (_in_mode(solution, solution.continuation(encoded, step), mode) + mean) / simulator.discount(time)
    return value.clamp(min=0 if solution.layout.nonnegative else -math.inf), exposure
