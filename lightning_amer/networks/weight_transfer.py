"""Carrying networks that were trained on one problem over to the encoder of another.

The new problem always gets an encoder of its own, so nothing goes stale however often networks are handed on. Only
their first and last layers change, so that they give about the old answers in the new encoder's terms. None of this can
make a bound wrong. A poor match only leaves more to train.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from lightning_amer.inputs import specs
from lightning_amer.networks import own_network
from lightning_amer.networks.encoder import FeatureEncoder
from lightning_amer.networks.martingale import Coefficients
from lightning_amer.networks.pair import Pair
from lightning_amer.networks.ranked_map import REMAINING_INPUTS
from lightning_amer.networks.settings import STORED_KEYS, Layout, Network
from lightning_amer.networks.solution import Solution

SIZES = ("continuation_widths", "martingale_widths", "ridges")
FARTHEST_SCALE = 2.0  # an inherited scale of values stays within this factor of the one that the pre-simulation found


class WeightTransfer:
    """Networks as :meth:`Solution.dump` stored them, with their grid of ``times`` and their lowest spot, if known."""

    def __init__(self, stored: dict[str, Any], times: Sequence[float], lowest_spot: float | None = None) -> None:
        self.lowest_spot, self.ranges = lowest_spot, _ranges(stored[STORED_KEYS["encoder"]]["known"])
        self.layout, self.weights, self.times = Layout.from_stored(stored["layout"]), stored["pairs"], np.array(times)
        self.centre, self.spread, self.clock = (
            stored[STORED_KEYS["encoder"]][name][..., 0].cpu().double() for name in ("centre", "spread", "clock")
        )

    def sized(self, network: Network) -> Network:
        """Return the settings with the stored networks' sizes wherever they leave the choice to us."""
        sizes = {name: getattr(self.layout, name) for name in SIZES if getattr(network, name) is None}
        replaced = {key.replace("module", "widths") for key in own_network.KEYS if getattr(network, key)}
        return dataclasses.replace(network, **{name: sizes[name] for name in sizes.keys() - replaced})

    def misfit(self, encoder: FeatureEncoder) -> str | None:
        """Return why the networks cannot serve in ``encoder``, or None if they can."""
        old, new = self.layout, encoder.layout
        names = (*SIZES, *own_network.KEYS, "activation", "second_order")
        if any(specs.plain(getattr(old, name)) != specs.plain(getattr(new, name)) for name in names):
            return "model.network asks for others"
        if new.has_own_network and _outline(old, self.clock) != _outline(new, encoder.clock):
            return "a network of your own is carried over only if its inputs and outputs are the same"
        if encoder.clock.shape[1] and not self.clock.shape[1]:
            return "those of Method I do not see the time"
        if (old.feature_map, old.shocks, old.gates) != (new.feature_map, new.shocks, new.gates) or self._shared_inputs(
            encoder
        ) is None:
            return "they see other state variables"
        if bool(old.baseline_shocks) != bool(new.baseline_shocks):
            why = "they are for another number of rights"
            return why if old.modes != new.modes else "they correct a least-squares fit, which is too poor here"
        return None

    def candidates(self, encoder: FeatureEncoder, strike_ratio: float) -> Iterator[Solution]:
        """Yield the ways of carrying the networks over. None is always the best, so the caller tries each.

        ``strike_ratio`` is the new strike over the old. A value is often proportional to spots and strike together.
        """
        if encoder.layout.has_own_network:  # its first and last layers are unknown, so its weights stay as they are
            places = self._places(encoder, stretched=True).round().long().tolist()
            weights = self.weights if encoder.clock.shape[1] else [self.weights[place] for place in places]
            yield Solution(encoder, [_loaded(encoder.layout, each) for each in weights])
            return
        yield self._carried(encoder, self._alike_inputs(encoder), self._places(encoder, stretched=True), 1.0)
        if encoder.layout.feature_map == "bare" or encoder.layout.baseline_shocks:
            return
        for ratio in dict.fromkeys([1.0, strike_ratio]):
            # With this scale, the first guess and the size of an increment are what they were at the same time left.
            wanted = self.layout.value_scale * ratio * math.sqrt(encoder.problem.maturity / self.times[-1])
            presimulated = encoder.layout.value_scale
            scale = min(max(wanted, presimulated / FARTHEST_SCALE), presimulated * FARTHEST_SCALE)
            rescaled, growth = encoder.with_scale(scale), scale / (self.layout.value_scale * ratio)
            inputs = self._same_inputs(rescaled, ratio, growth)
            yield self._carried(rescaled, inputs, self._places(encoder, stretched=False), 1 / growth)

    # Which old input stands for which new one. Each map is affine: ``(old inputs, new inputs + 1)``.

    def _shared_inputs(self, encoder: FeatureEncoder) -> tuple[list[int], list[int]] | None:
        """Return the places, old and new, of the state inputs that both encoders have; None if too few agree.

        A ranked feature map gains inputs when its assets come to differ, and the first release had none for a barrier.
        """
        new = len(encoder.centre) - 2 * encoder.layout.sees_barrier
        old, feature_map = len(self.centre) - 2 * self.layout.sees_barrier, encoder.mapped_inputs
        leading = (
            feature_map if old == new else encoder.layout.shocks + encoder.layout.sees_remaining * REMAINING_INPUTS
        )
        if old != new and (not encoder.ranked or old < new - feature_map + leading):
            return None
        barrier = 2 * (encoder.layout.sees_barrier and self.layout.sees_barrier)
        olds, news = ([*range(leading), *range(size - new + feature_map, size + barrier)] for size in (old, new))
        return olds, news

    def _alike_inputs(self, encoder: FeatureEncoder) -> Tensor:
        """Return the map under which a state is as far from its own mean, in its own standard deviations."""
        inputs = torch.zeros(len(self.centre), len(encoder.centre) + 1, dtype=torch.float64)
        inputs[self._shared_inputs(encoder)] = 1
        return inputs * self.spread.isfinite()[:, None]

    def _same_inputs(self, encoder: FeatureEncoder, ratio: float, growth: float) -> Tensor:
        """Return the map under which a state is the same, but for spots that are divided by ``ratio``."""
        centre, spread = encoder.centre[:, 0].double(), encoder.spread[:, 0].double().nan_to_num(posinf=0)
        raw = torch.cat([spread.diag(), centre[:, None]], 1)
        raw[: encoder.feature_map.log_prices, -1] -= math.log(ratio)
        raw[encoder.mapped_inputs] *= growth  # the moneyness is in units of the scale
        alike = self._alike_inputs(encoder)[:, :-1]
        if encoder.ranked:
            self._match_ranked_inputs(encoder, raw, alike.T @ self.ranges)
        inputs = alike @ raw
        inputs[:, -1] -= self.centre * alike.any(1)
        return inputs / self.spread[:, None]

    def _match_ranked_inputs(self, encoder: FeatureEncoder, raw: Tensor, old_ranges: Tensor) -> None:
        """Undo, in the map ``raw``, what today's market does to a ranked feature map's inputs at a given state.

        A performance is multiplied by today's lowest spot. The assets' parameters serve to tell which asset has which
        rank, so their new range is laid on the old one, ``old_ranges (inputs, 2)``.
        """
        assert encoder.ranked
        layout, problem = encoder.layout, encoder.problem
        if encoder.ranked.rebase and self.lowest_spot:
            raw[: layout.shocks, -1] -= math.log(problem.simulator.spot.min().item() / self.lowest_spot)
        traits = slice(layout.shocks + layout.sees_remaining * REMAINING_INPUTS, encoder.mapped_inputs)
        old, new = old_ranges[traits], _ranges(encoder.known)[traits]
        stretch = (old.diff() / new.diff()).nan_to_num(0, 0, 0)
        raw[traits] *= stretch
        raw[traits, -1:] += old[:, :1] - stretch * new[:, :1]

    def _places(self, encoder: FeatureEncoder, stretched: bool) -> Tensor:
        """Return the old step ``(steps,)``, with a fraction, that has as much time left, or as large a share of it."""
        old, new = self.times, np.array(encoder.problem.times)
        pace = old[-1] / new[-1] if stretched else min(old[-1] / new[-1], 1)
        return torch.tensor(np.interp(old[-1] - (new[-1] - new[:-1]) * pace, old[:-1], np.arange(len(old) - 1)))

    # The weights

    def _carried(self, encoder: FeatureEncoder, states: Tensor, places: Tensor, value_factor: float) -> Solution:
        """Return the networks behind the map of ``states``, with Phi's output multiplied by ``value_factor``."""
        clock = self.clock[places.floor().long()].lerp(self.clock[places.ceil().long()], places.frac()[:, None])
        clocks = list(clock[:, :, None])  # in Method I, the time is part of each step's biases
        if encoder.clock.shape[1]:
            own = pad(encoder.clock[:-1, :, 0].double(), (0, 1), value=1)
            damping = 1e-6 * torch.eye(own.shape[1], dtype=own.dtype)
            clocks = [torch.linalg.solve(own.T @ own + damping, own.T @ clock).T]
        pairs = []
        for times, place in zip(clocks, places.round().long().tolist(), strict=False):
            inputs = torch.block_diag(states[:, :-1], times[:, :-1], states.new_ones(1, 1))
            inputs[:-1, -1] = torch.cat([states[:, -1], times[:, -1]])
            pairs.append(
                self._pair(encoder.layout, self.weights[min(place, len(self.weights) - 1)], inputs, value_factor)
            )
        return Solution(encoder, pairs)

    def _pair(self, layout: Layout, stored: dict[str, Tensor], inputs: Tensor, value_factor: float) -> Pair:
        weights = {name: weight.cpu().double() for name, weight in stored.items()}
        for name in weights.keys() & {"phi.layers.0", "psi.layers.0"}:
            weights[name] = weights[name] @ inputs
        last, old, modes = f"psi.layers.{len(layout.martingale_widths)}", self.layout, self._modes(layout)
        if layout.continuation_widths is None:
            values, outputs = weights[last][: old.modes], weights[last][old.modes :]
            weights[last] = torch.cat([values[modes] * value_factor, self._terms(layout, outputs, modes)])
        else:
            values_name = f"phi.layers.{len(layout.continuation_widths)}"
            weights[values_name] = weights[values_name][modes] * value_factor
            weights[last] = self._terms(layout, weights[last], modes)
        return _loaded(layout, weights)

    def _modes(self, layout: Layout) -> Tensor:
        """Return the old mode ``(modes,)`` that is nearest to each new one."""
        rights = torch.arange(layout.rights).clamp(max=self.layout.rights - 1)
        waits = torch.arange(layout.waits).clamp(max=self.layout.waits - 1)
        return (rights[:, None] * self.layout.waits + waits).flatten()

    def _terms(self, layout: Layout, outputs: Tensor, modes: Tensor) -> Tensor:
        """Return Psi's last layer ``(outputs, hidden + 1)`` for the new modes. Other controls start from nothing."""
        old = Coefficients.split(outputs, self.layout)
        control, hits = outputs.new_zeros(layout.modes, layout.controls, outputs.shape[1]), layout.hit_terms
        of_hits, others = old.control[modes].tensor_split([self.layout.hit_terms], 1)
        if hits == self.layout.hit_terms:
            control[:, :hits] = of_hits
        if (layout.controls - hits, layout.barrier_term) == (others.shape[1], self.layout.barrier_term):
            control[:, hits:] = others
        by_mode = {name: getattr(old, name)[modes] for name in ("linear", "square", "amplitude", "gate_amplitude")}
        terms = old._replace(control=control, **by_mode)
        return torch.cat([field.flatten(0, -2) for field in terms])


def _loaded(layout: Layout, weights: dict[str, Tensor]) -> Pair:
    pair = Pair(layout)
    pair.load_state_dict(weights)
    return pair.requires_grad_(False)


def _outline(layout: Layout, clock: Tensor) -> tuple[Any, ...]:
    """Return what must agree for weights to fit as they are, given the time inputs ``(times, inputs, ...)``."""
    return layout.inputs, clock.shape[1], Coefficients.shapes(layout)


def _ranges(known: Tensor) -> Tensor:
    """Return the lowest and the highest value ``(inputs, 2)`` of each input at any step, from an encoder's buffer."""
    return torch.cat([known[:, 0].amin(0), known[:, 1].amax(0)], 1).cpu().double()
