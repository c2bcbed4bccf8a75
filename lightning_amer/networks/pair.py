"""Phi and Psi, and the one regression that trains them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from lightning_amer.networks import martingale
from lightning_amer.networks.encoder import Encoded, take
from lightning_amer.networks.martingale import Coefficients, Shocks
from lightning_amer.networks.own_network import OwnNetwork
from lightning_amer.networks.settings import Layout


class Samples(NamedTuple):
    """Rows of the regression. Every field has the rows along its last axis."""

    features: Tensor  # (inputs, rows)
    guess: Tensor  # (rows,), or (modes, rows) from a baseline
    scale: Tensor  # (rows,)
    normals: Tensor  # (shocks, rows)
    controls: Tensor  # (controls, rows)
    covariance: Tensor  # (size, size, rows)
    starts: Tensor  # (2, top assets, rows)
    ends: Tensor  # (top assets, rows)
    baseline_increment: Tensor  # (modes, rows): the baseline's increment; no modes without one
    target: Tensor  # (rows,), or (modes, rows) with several modes: Y at the end of the step, discounted
    state: Tensor  # (columns, rows): the raw state at the start of the step; no columns if it is not kept
    time: Tensor  # (rows,): that start, in years

    @classmethod
    def of(cls, encoded: Encoded, shocks: Shocks, state: Tensor, time: float) -> Samples:
        """Return the rows of one step from ``state (paths, columns)``, with targets that are still to be set."""
        baseline_increment = encoded.terms if shocks.baseline_increment is None else shocks.baseline_increment
        raw = state.T, torch.full_like(encoded.scale, time)
        return cls(encoded.features, encoded.guess, encoded.scale, *shocks[:5], baseline_increment, encoded.scale, *raw)

    @classmethod
    def joined(cls, parts: Iterable[Samples]) -> Samples:
        """Return the rows of all ``parts``, in order."""
        return cls(*(torch.cat(field, -1) for field in zip(*parts, strict=True)))

    @property
    def shocks(self) -> Shocks:
        """The rows' noise, as the martingale sees it."""
        baseline_increment = self.baseline_increment if len(self.baseline_increment) else None
        return Shocks(self.normals, self.controls, self.covariance, self.starts, self.ends, baseline_increment)

    def select(self, rows: Tensor) -> Samples:
        """Return the rows with the indices ``(selected,)``."""
        return Samples(*(take(field, rows) for field in self))

    def split(self, size: int) -> list[Samples]:
        """Return consecutive blocks of at most ``size`` rows."""
        return [Samples(*block) for block in zip(*(field.split(size, -1) for field in self), strict=True)]


class Perceptron(nn.Module):
    """A fully connected network from ``(inputs, paths)`` to ``(outputs, paths)``.

    A layer's bias is the last column of its matrix, so that SOAP preconditions the two together.
    The inputs reach the outputs only through the layers: a skip connection can widen the gap severalfold.
    The last layer is multiplied by fixed ``gains (outputs,)``, if there are any.
    """

    gains: Tensor | None

    def __init__(self, sizes: Sequence[int], activation: str, gains: Tensor | None = None) -> None:
        super().__init__()
        self.register_buffer("gains", None if gains is None else gains[:, None], persistent=False)
        self.layers = nn.ParameterList(
            torch.zeros(out, into + 1, dtype=torch.float32) for into, out in itertools.pairwise(sizes)
        )
        self.activation = getattr(nn.functional, activation)

    def forward(self, signal: Tensor) -> Tensor:
        return _affine(self.last_layer(), self.last_hidden(signal))

    def last_hidden(self, signal: Tensor) -> Tensor:
        """Return what the last layer takes, ``(width, paths)``, for the inputs ``(inputs, paths)``."""
        for layer in list(self.layers.parameters(recurse=False))[:-1]:
            signal = self.activation(_affine(layer, signal))
        return signal

    def last_layer(self) -> Tensor:
        """Return the last layer ``(outputs, width + 1)``, with its gains."""
        return self.layers[-1] if self.gains is None else self.layers[-1] * self.gains

    @torch.no_grad()
    def reset(self, generator: torch.Generator, bias: Tensor) -> None:
        """Draw new weights, such that the output starts close to ``bias (outputs,)``."""
        for layer in self.layers:
            bound = 2 / math.sqrt(layer.shape[1] - 1)
            layer.copy_(torch.empty(layer.shape, dtype=layer.dtype).uniform_(-bound, bound, generator=generator))
        self.layers[-1].mul_(0.1)[:, -1] = bias.to(self.layers[-1])
        if self.gains is not None:
            self.layers[-1][:, -1:] /= self.gains


def _affine(layer: Tensor, signal: Tensor) -> Tensor:
    weight, bias = layer.split([len(signal), 1], 1)
    return torch.addmm(bias, weight, signal)


def _network(
    layout: Layout, key: str, widths: list[int], outputs: int, gains: Tensor | None = None
) -> Perceptron | OwnNetwork:
    if spec := getattr(layout, key):
        return OwnNetwork(spec, key, layout.inputs, outputs, gains)
    return Perceptron([layout.inputs, *widths, outputs], layout.activation, gains)


class Pair(nn.Module):
    """The continuation value and the martingale's coefficients, from two networks (V3) or one.

    With several rights the networks give what each further right adds, since the decision depends on that.
    """

    def __init__(self, layout: Layout) -> None:
        super().__init__()
        self.layout = layout
        widths, outputs = layout.continuation_widths, Coefficients.count(layout)
        values = layout.modes if widths is None else 0
        gains = nn.functional.pad(martingale.output_gains(layout), (values, 0), value=1) if layout.has_gains else None
        self.phi = None if widths is None else _network(layout, "continuation_module", widths, layout.modes)
        self.psi = _network(layout, "martingale_module", layout.martingale_widths, values + outputs, gains)

    def reset(self, generator: torch.Generator) -> None:
        """Draw new weights from a CPU ``generator``, so that they are the same on any device."""
        bias, zero = (
            martingale.initial_outputs(self.layout, generator),
            torch.zeros(self.layout.modes, dtype=torch.float32),
        )
        if self.phi is None:
            self.psi.reset(generator, torch.cat([zero, bias]))
        else:
            self.phi.reset(generator, zero)
            self.psi.reset(generator, bias)

    @property
    def value_size(self) -> float:
        """What a unit of Phi's output adds to the first guess."""
        return self.layout.value_scale / 2 * (self.layout.correction if self.layout.baseline_shocks else 1)

    def continuation(self, encoded: Encoded | Samples) -> Tensor:
        """Return Phi, ``(modes, paths)``."""
        outputs = self.phi(encoded.features) if self.phi else self.psi(encoded.features)[: self.layout.modes]
        return sum_over_rights(self.layout, encoded.guess.add(outputs, alpha=self.value_size))

    def terms(self, features: Tensor, draws: bool = False) -> Coefficients:
        """Return Psi for ``features (inputs, paths)``; with ``draws``, ready to meet several draws per path."""
        outputs = self.psi(features) if self.phi else self.psi(features)[self.layout.modes :]
        return Coefficients.split(outputs[:, None] if draws else outputs, self.layout)

    def increment(
        self, encoded: Encoded | Samples, shocks: Shocks, terms: Coefficients | None = None, left: float | None = None
    ) -> Tensor:
        """Return the martingale increment ``(modes, paths)``, or ``(modes, draws, paths)`` for shocks with draws.

        A caller that already has the ``terms`` may give them. ``left`` is as for :func:`martingale.increment`.
        """
        terms = terms or self.terms(encoded.features, draws=shocks.normals.ndim == 3)
        added = martingale.increment(terms, shocks, left) * encoded.scale
        return sum_over_rights(
            self.layout, added if shocks.baseline_increment is None else added + shocks.baseline_increment
        )

    def forward(self, rows: Samples) -> tuple[Tensor, Tensor]:
        """Return the continuation value and the martingale increment, both in the shape of ``rows.target``."""
        return self.continuation(rows).squeeze(0), self.increment(rows, rows.shocks).squeeze(0)


def sum_over_rights(layout: Layout, added: Tensor) -> Tensor:
    """Turn what each further right adds ``(modes, ...)`` into the value of each mode."""
    if layout.rights == 1:
        return added
    paths = added.shape[-1]
    if layout.rights > 8 and not paths % 128:  # such rows all fall on the same lines of a cache: five times slower
        added = nn.functional.pad(added, (0, 16))
    return added.unflatten(0, (layout.rights, -1)).cumsum(0).flatten(0, 1)[..., :paths]


def added_by_rights(layout: Layout, values: Tensor) -> Tensor:
    """Undo :func:`sum_over_rights`."""
    waits = layout.waits
    return values if layout.rights == 1 else torch.cat([values[:waits], values[waits:] - values[:-waits]])


def regression_loss(pair: Pair, rows: Samples) -> Tensor:
    """Return the paper's loss, the mean of ``(Y - Phi - dM)^2``."""
    continuation, increment = pair(rows)
    return weighted_square(pair.layout, rows.target - continuation - increment, rows.scale)


def weighted_square(layout: Layout, residual: Tensor, scale: Tensor) -> Tensor:
    """Return the mean square of ``residual (..., rows)``, without units, each row weighted by its inverse ``scale``.

    Weights that depend on the state alone leave the minimiser where it is, and calm a heavy-tailed payoff.
    With several rights it is the error in what each one adds that is squared.
    """
    residual = added_by_rights(layout, residual)
    return (residual * (residual / scale)).mean() / layout.value_scale
