"""Phi and dM in each path's own mode alone.

The recursions need every mode on every path, but a path that follows the policy is in just one. The networks' last
layers, the baseline and the sum over the rights are all linear. So the sum is taken over the weights, and each path
then looks up the few rows that it needs. With hundreds of modes, that is several times faster.
"""

from __future__ import annotations

import torch
from torch import Tensor
from torch.nn.functional import pad

from lightning_amer.networks import martingale
from lightning_amer.networks.encoder import Encoded, FeatureEncoder
from lightning_amer.networks.martingale import Coefficients
from lightning_amer.networks.pair import Pair, Perceptron, sum_over_rights

# The fields of ``Coefficients`` that have modes.
BY_MODE = "linear", "square", "control", "amplitude", "gate_amplitude"


def continuation(pair: Pair, encoder: FeatureEncoder, encoded: Encoded, step: int, modes: Tensor) -> Tensor:
    """Return Phi ``(some, paths)`` in ``modes (some, paths)``. One past the last mode is worth nothing."""
    layout, network = pair.layout, pair.phi or pair.psi
    assert isinstance(network, Perceptron)
    layer = network.last_layer()[: layout.modes] * pair.value_size
    if layout.baseline_shocks:
        table, terms = encoder.table[step, :, : len(encoded.terms)], encoded.terms
    else:
        table, terms = layer.new_ones(layout.modes, 1), encoded.guess[None]
    weights = pad(sum_over_rights(layout, torch.cat([table, layer], 1)), (0, 0, 0, 1))
    return _looked_up(weights, modes, torch.cat([terms, _with_ones(network.last_hidden(encoded.features))]))


def increment(
    pair: Pair, encoder: FeatureEncoder, encoded: Encoded, step: int, noise: Tensor, hits: Tensor | None, mode: Tensor
) -> Tensor:
    """Return the increment ``(paths,)`` in ``mode (paths,)``, for normals ``(paths, noise)``."""
    layout, shocks = pair.layout, encoder.shocks_without_baseline(encoded, step, noise, hits)
    assert isinstance(pair.psi, Perceptron)
    hidden = _with_ones(pair.psi.last_hidden(encoded.features))
    layers = Coefficients.split(pair.psi.last_layer()[-Coefficients.count(layout) :], layout)._asdict()
    by_mode = [layers.pop(name) for name in BY_MODE]
    weights = sum_over_rights(layout, torch.cat(by_mode, 1))
    own = (weights.index_select(0, mode) * hidden.T.contiguous()[:, None]).sum(2).T.contiguous()[None]
    fields = dict(zip(BY_MODE, own.split([each.shape[1] for each in by_mode], 1), strict=True))
    terms = Coefficients(**fields, **{name: layer @ hidden for name, layer in layers.items()})
    added = martingale.increment(terms, shocks)[0] * encoded.scale
    if not layout.baseline_shocks:
        return added
    guess = encoder.baseline(step)
    weights = sum_over_rights(layout, guess.table[:, len(encoded.terms) :])
    return added + _looked_up(weights, mode[None], guess.regressors(encoded.terms, shocks))[0]


def _with_ones(hidden: Tensor) -> Tensor:
    return pad(hidden, (0, 0, 0, 1), value=1)


def _looked_up(weights: Tensor, modes: Tensor, inputs: Tensor) -> Tensor:
    """Return ``inputs (size, paths)`` times the rows ``modes (some, paths)`` of ``weights (rows, size)``."""
    rows = weights.contiguous().index_select(0, modes.flatten()).unflatten(0, modes.shape)
    return rows.mul_(inputs.T.contiguous()).sum(2)
