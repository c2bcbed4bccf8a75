"""From states and noise to what the networks take. Paths run along the last axis, which vectorises best."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from lightning_amer.kernel.interfaces import Step
from lightning_amer.networks import baseline, knots
from lightning_amer.networks.barrier_term import BarrierTerm
from lightning_amer.networks.baseline import Baseline
from lightning_amer.networks.feature_maps import FeatureMap, IndexMap, LogMap
from lightning_amer.networks.hit_terms import HitTerms
from lightning_amer.networks.martingale import Shocks
from lightning_amer.networks.own_network import Classes
from lightning_amer.networks.ranked_map import REMAINING_TERMS, HighestMap, LowestMap
from lightning_amer.networks.settings import STORED_KEYS, Layout
from lightning_amer.problem.presimulation import log_deviations, sample_states
from lightning_amer.problem.problem import Problem

FEATURE_MAPS = {
    "bare": FeatureMap,
    "plain": FeatureMap,
    "log": LogMap,
    "highest": HighestMap,
    "lowest": LowestMap,
    "index": IndexMap,
}
FEW_COLUMNS = 16  # up to this many, it costs nothing to keep the raw state in a batch
MARGIN = 0.1  # of the pre-simulated range, beyond which a state counts as unknown


class Encoded(NamedTuple):
    """States at one step, as the networks see them."""

    features: Tensor  # (inputs, paths)
    guess: Tensor  # (paths,), or (modes, paths) from a baseline: about what a right adds, which Phi corrects
    scale: Tensor  # (paths,): the typical size of a martingale increment here
    basis: Tensor  # (paths, ...): the feature map's own
    state: Tensor  # (paths, columns) if a term of the martingale needs it, and else no columns
    terms: Tensor  # (terms, paths) of the baseline; none without one

    def select(self, paths: Tensor) -> Encoded:
        """Return those of the paths with the indices ``(selected,)``."""
        basis, state = self.basis.index_select(0, paths), self.state.index_select(0, paths)
        features, guess, terms = (take(field, paths) for field in (self.features, self.guess, self.terms))
        return Encoded(features, guess, self.scale[paths], basis, state, terms)


def take(tensor: Tensor, paths: Tensor) -> Tensor:
    """Return the columns ``paths`` of ``tensor (..., all paths)``."""
    return tensor.gather(-1, paths.expand(*tensor.shape[:-1], -1))


class FeatureEncoder(nn.Module):
    """Turns states into the networks' standardised inputs, and noise into the martingale's shocks.

    Its buffers are the statistics of a pre-simulation, and are stored with the weights that were trained on them.
    """

    centre: Tensor  # (state inputs, 1)
    spread: Tensor  # (state inputs, 1); infinite for an input that never varies
    known: Tensor  # (steps + 1, 2, state inputs, 1): the lowest and highest inputs that training covers
    clock: Tensor  # (steps + 1, time inputs, 1)
    volatility: Tensor  # (assets,): about each log spot's, if the networks see a barrier
    kinks: Tensor  # this and the next three have the fields of each step's :class:`Baseline`, if there is one
    table: Tensor
    forecast: Tensor
    ridges: Tensor

    def __init__(self, problem: Problem, layout: Layout, buffers: dict[str, Tensor]) -> None:
        super().__init__()
        self.problem, self.layout = problem, layout
        self.feature_map = FEATURE_MAPS[layout.feature_map](problem, layout)
        self.ranked = self.feature_map if isinstance(self.feature_map, HighestMap) else None
        self.barrier_term = BarrierTerm(problem) if layout.barrier_term else None
        self.hit_terms = HitTerms(problem) if layout.hit_terms else None
        self.keeps_state = len(problem.columns) <= FEW_COLUMNS
        """Whether a row of the regression carries its raw state, which only a user's own code has a use for."""
        self._sees_by_asset = problem.closed_forms.has_asset_factors
        for name, tensor in buffers.items():
            self.register_buffer(name, tensor)

    @classmethod
    def restore(cls, problem: Problem, stored: dict[str, Any], classes: Classes) -> FeatureEncoder:
        """Rebuild a stored solution's encoder, on its grid. One without a grid had a step for every observation."""
        return cls(
            problem.on_grid(stored.get("times")),
            Layout.from_stored(stored["layout"]).with_classes(classes),
            stored[STORED_KEYS["encoder"]],
        )

    def with_scale(self, value_scale: float) -> FeatureEncoder:
        """Return an encoder like this one, calibrated for another scale of values."""
        encoder = FeatureEncoder(self.problem, dataclasses.replace(self.layout, value_scale=value_scale), {})
        encoder.calibrate(self.clock[:, :, 0])
        return encoder

    @functools.cached_property
    def mapped_inputs(self) -> int:
        """How many of the inputs come from the feature map. They are the first, and the moneyness follows them."""
        return len(self.feature_map.describe(self.problem.start(2), 0)[0])

    @functools.cached_property
    def sorting_input(self) -> int:
        """The place of the input that says most about a state: its only one, the top asset, or the moneyness."""
        if self.ranked or self.layout.feature_map == "bare":
            return 0
        return self.mapped_inputs if self.only_input is None else self.only_input

    @property
    def only_input(self) -> int | None:
        """The place of the one input that describes a state, beside the two of the moneyness, if one is enough."""
        if len(self.centre) != 3 or self.layout.feature_map == "bare":
            return None
        return 0 if self.mapped_inputs else 2

    @property
    def has_close_baseline(self) -> bool:
        """Whether a baseline leaves the networks next to nothing to learn, as it does along a single input."""
        return bool(self.layout.baseline_ridges) and self.only_input is not None

    def calibrate(self, clock: Tensor) -> None:
        """Set the buffers from simulated states. ``clock (steps + 1, inputs)`` holds any inputs for the time."""
        if self.layout.sees_barrier:
            volatility = log_deviations(self.problem) / math.sqrt(self.problem.maturity)
            self.register_buffer("volatility", volatility.clamp(min=1e-3).float())
        means, squares, ranges = [], [], []
        for step, state in enumerate(sample_states(self.problem, scatter=self.layout.scatter)):
            inputs = self._describe(state, step)[0].double()
            means.append(inputs.mean(1, keepdim=True))
            squares.append(inputs.square().mean(1, keepdim=True))
            ranges.append(torch.stack(inputs.aminmax(dim=1, keepdim=True)))
        centre = torch.stack(means).mean(0)
        deviation = (torch.stack(squares).mean(0) - centre**2).clamp(min=0).sqrt()
        low, high = torch.stack(ranges).unbind(1)
        margin = MARGIN * (high - low) + 1e-4 * (deviation + centre.abs()) + 1e-30
        self.register_buffer("centre", centre.float())
        self.register_buffer("spread", deviation.where(deviation > 1e-5 * centre.abs(), math.inf).float())
        self.register_buffer("known", torch.stack([low - margin, high + margin], 1).float())
        self.register_buffer("clock", clock[:, :, None])
        if self.layout.baseline_shocks:
            self._make_room_for_baseline()

    def _make_room_for_baseline(self) -> None:
        """It starts empty, for bounds/baseline_fit.py to fill."""
        layout, steps = self.layout, self.problem.steps
        kinks = knots.DIRECTIONS * knots.KINKS_ALONG_EACH if self.only_input is None else knots.KINKS_ON_A_LINE
        affine = baseline.FIRST_INPUT + min(len(self.centre), baseline.MOST_INPUTS)
        terms = affine + kinks
        parts = 1 + layout.baseline_shocks * (1 + layout.second_order)
        self.register_buffer("kinks", self.centre.new_zeros(steps, kinks, affine))
        self.register_buffer(
            "table", self.centre.new_zeros(steps, layout.modes, parts * terms + layout.baseline_ridges)
        )
        if layout.baseline_ridges:
            axes = layout.baseline_shocks
            self.register_buffer("forecast", self.centre.new_zeros(steps, axes, 1 + layout.baseline_shocks, terms))
            self.register_buffer("ridges", self.centre.new_ones(steps, 2, axes, layout.baseline_ridges // axes))

    def baseline(self, step: int) -> Baseline:
        """Return the baseline of a step. Its tensors are views of the buffers."""
        kinks = self.kinks[step]
        of_ridges = (self.forecast[step], self.ridges[step]) if self.layout.baseline_ridges else (kinks[:0], kinks[:0])
        return Baseline(self.layout, kinks, self.table[step], *of_ridges)

    def encode(self, state: Tensor, step: int, every_mode: bool = True) -> Encoded:
        """Return ``state (paths, columns)`` at ``step``, as the networks see it.

        The baseline's guess, which has a row for each mode, is left empty unless ``every_mode`` is wanted.
        """
        inputs, moneyness, basis = self._describe(state, step)
        standard = self._standardised(inputs)
        layout, times, terms = self.layout, self.problem.times, standard[:0]
        scale = layout.value_scale * math.sqrt((times[step + 1] - times[step]) / times[-1])
        level = 1 + moneyness.relu() / (1 + abs(layout.value_mean) / layout.value_scale)
        if layout.baseline_shocks:
            terms = self.baseline(step).terms(baseline.affine(moneyness, standard))
            guess = self.table[step, : None if every_mode else 0, : len(terms)] @ terms
            scale *= layout.correction
        else:
            guess = (
                layout.value_mean * level if layout.feature_map == "bare" else self._smoothed_payoff(moneyness, step)
            )
        features = torch.cat([standard, self.clock[step].expand(-1, len(state))])
        is_needed = layout.barrier_term or layout.gates or layout.sees_remaining or self._sees_by_asset
        return Encoded(features, guess, level * scale, basis, state if is_needed else state[:, :0], terms)

    def affine_terms(self, state: Tensor, step: int) -> Tensor:
        """Return the baseline's first terms ``(terms, paths)``. Unlike :meth:`encode`, it also serves at maturity."""
        inputs, moneyness, _ = self._describe(state, step)
        return baseline.affine(moneyness, self._standardised(inputs))

    def _standardised(self, inputs: Tensor) -> Tensor:
        return ((inputs - self.centre) / self.spread).clamp_(-12, 30)

    def hits(self, step: Step) -> Tensor:
        """Return the martingale's terms ``(paths, terms)`` for a barrier inside a step, of which there may be none."""
        if self.hit_terms:
            return self.hit_terms.values(step)
        return step.noise.new_zeros(len(step.noise), self.layout.hit_terms)

    def shocks(
        self,
        encoded: Encoded,
        step: int,
        noise: Tensor,
        hits: Tensor | None = None,
        averaged: bool = False,
        own: Tensor | None = None,
        left: float = 0.0,
    ) -> Shocks:
        """Return the shocks for the normals ``(..., paths, noise)`` of ``step``.

        Without ``hits (..., paths, terms)``, those terms take their mean given the leading normals, which is zero.
        The model's ``own`` terms ``(paths, terms)`` follow from the normals, unless they are given. Inside the step,
        ``left`` is the share of its variance that the normals still lack.
        """
        shocks = self.shocks_without_baseline(encoded, step, noise, hits, own)._replace(averaged=averaged)
        if not self.layout.baseline_shocks:
            return shocks
        guess = self.baseline(step)
        increment = guess.table[:, len(encoded.terms) :] @ guess.regressors(encoded.terms, shocks, left)
        return shocks._replace(baseline_increment=increment.view(-1, *shocks.pooled(shocks.normals).shape[1:]))

    def shocks_without_baseline(
        self, encoded: Encoded, step: int, noise: Tensor, hits: Tensor | None, own: Tensor | None = None
    ) -> Shocks:
        """Do as :meth:`shocks` does, but leave out the baseline's increment."""
        leading = noise[..., : self.problem.simulator.factors]
        normals = self.feature_map.shocks(encoded.basis, leading).movedim(-1, 0).contiguous()
        starts, ends = encoded.features[:0].expand(2, -1, -1), normals[:0]
        if self.ranked and self.layout.gates:
            starts = self.ranked.starts(encoded.state, encoded.basis, step)
            ends = self.ranked.ends(starts, encoded.basis, leading)
        controls = self._controls(encoded, step, noise, hits, own).movedim(-1, 0)
        return Shocks(normals, controls, self.feature_map.covariance(encoded.basis), starts, ends)

    @property
    def controls_that_add_up(self) -> slice:
        """Those of the controls that are sums over the pieces of a step: the linear ones, and perhaps the model's."""
        layout = self.layout
        end = layout.controls - layout.sees_remaining * REMAINING_TERMS - layout.barrier_term
        if self.problem.closed_forms.terms_add_up:
            return slice(layout.hit_terms, end)
        return slice(end - self.feature_map.spare.value.shape[1], end)

    def _controls(self, encoded: Encoded, step: int, noise: Tensor, hits: Tensor | None, own: Tensor | None) -> Tensor:
        """Return the martingale's further terms ``(..., paths, controls)``, in the order that the layout gives."""
        layout, leading, spare = self.layout, noise[..., : self.problem.simulator.factors], self.feature_map.spare
        if not layout.controls:
            return noise[..., :0]
        terms = [noise.new_zeros(*noise.shape[:-1], layout.hit_terms) if hits is None else hits]
        # A model may have gained terms since the networks were saved. They come last, and are left out.
        others = layout.hit_terms + spare.value.shape[1] + layout.sees_remaining * REMAINING_TERMS + layout.barrier_term
        own = self.problem.dynamics.martingale_terms(step, noise.flatten(0, -2)) if own is None else own
        own = own.unflatten(0, noise.shape[:-1])
        if self._sees_by_asset:
            own = self.feature_map.of_assets(own, encoded.state, encoded.basis, step)
        terms.append(own[..., : layout.controls - others])
        if spare.value.shape[1]:
            terms.append(leading @ spare.like(noise))
        if self.ranked and layout.sees_remaining:
            terms.append(self.ranked.remaining_terms(encoded.state, encoded.basis, step, leading))
        if self.barrier_term:
            terms.append(self.barrier_term.values(encoded.state, step, leading)[..., None])
        return torch.cat(terms, -1)

    def covers(self, state: Tensor, step: int) -> Tensor:
        """Tell ``(paths,)`` whether training met states like ``state (paths, columns)`` at ``step``."""
        inputs = self._describe(state, step)[0]
        low, high = self.known[step]
        return ((inputs >= low) & (inputs <= high)).all(0)

    def barrier_distance(self, state: Tensor) -> Tensor:
        """Return the yearly standard deviations ``(paths,)`` to the nearest barrier; very many if none matters."""
        spots = self.problem.columns.spots(state).clamp(min=self.feature_map.floor)
        low, high = self.problem.simulator.barrier_levels(state)
        return torch.maximum(low / spots, spots / high).clamp_(1e-30, 1).log_().div_(self.volatility).amax(1).neg_()

    def _describe(self, state: Tensor, step: int) -> tuple[Tensor, Tensor, Tensor]:
        """Return the raw inputs ``(inputs, paths)``, the unitless moneyness ``(paths,)``, and the map's basis."""
        problem, layout = self.problem, self.layout
        factors, memory = problem.columns.factors(state), problem.columns.memory(problem.columns.named(state))
        inputs, basis = self.feature_map.describe(state, step)
        if layout.feature_map == "bare":
            return torch.cat([inputs, factors.T, memory.T]), state.new_zeros(len(state)), basis
        moneyness = self.feature_map.shape.moneyness(problem, state, step) / layout.value_scale
        paid = moneyness.relu()
        # Far out of the money the distance hardly matters, and its tail would swamp the rest.
        tamed = paid - (paid - moneyness).add_(1).log_()
        sharp = moneyness / (moneyness.abs() + math.sqrt(self._share_left(step)))
        factors = problem.closed_forms.factor_features(factors, problem.times[step])
        if self._sees_by_asset:
            factors = self.feature_map.of_assets(factors[:, : problem.assets], state, basis, step)
        inputs = torch.cat([inputs, tamed[None], sharp[None], factors.T, memory.T])
        if layout.sees_barrier:  # over about three steps' moves, and over about one
            nearness = self.barrier_distance(state).mul_(-math.sqrt(problem.steps / problem.maturity) / 3)
            nearness = nearness.clamp_(min=-20).exp_()
            inputs = torch.cat([inputs, nearness[None], nearness[None] ** 3])
        return inputs, moneyness, basis

    def _smoothed_payoff(self, moneyness: Tensor, step: int) -> Tensor:
        """Return the payoff ``(paths,)``, with its kink smoothed in proportion to the root of the time left."""
        if self.layout.feature_map == "plain" and not self.layout.nonnegative:  # such a payoff has no floor
            return self.problem.side * self.layout.value_scale * moneyness
        guess = (moneyness + (moneyness.clamp(min=-1e4).square() + self._share_left(step) / 2).sqrt()).relu()
        return guess.mul_(self.problem.side * self.layout.value_scale / 2)

    def _share_left(self, step: int) -> float:
        return max(1 - self.problem.times[step] / self.problem.maturity, 1e-6)
