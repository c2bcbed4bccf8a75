"""The martingale at a time inside a step, for the value of a contract between two times of its grid.

The increment ``dM`` is a known function of the step's normals. Part of the way through the step, its mean given the
normals so far has a closed form. That mean is what the value has gained since the step began, and the rest of ``dM``
still has mean zero. So adding it to Y, Phi and X at the step's start gives all three at the later time.
"""

from __future__ import annotations

from torch import Tensor

from lightning_amer.networks.encoder import Encoded
from lightning_amer.networks.pair import sum_over_rights
from lightning_amer.networks.solution import Solution


class InsideStep:
    """One step of some paths, with its leading normals ``noise (paths, factors)``, its ``hits`` and its ``own`` terms.

    Attributes:
        increment: ``dM`` over the whole step, ``(modes, paths)``.
        without_mean: The part of it, likewise, whose mean inside the step is not known. The bounds at a time inside
            the step must count it as already gained, so that what they leave out still has mean zero.
    """

    def __init__(
        self, solution: Solution, encoded: Encoded, step: int, noise: Tensor, hits: Tensor, own: Tensor
    ) -> None:
        self._encoder, self._encoded, self._step = solution.encoder, encoded, step
        self._pair = solution.pair(step)
        self._terms = self._pair.terms(encoded.features)
        shocks = self._encoder.shocks(encoded, step, noise, hits, own=own)
        self.increment = self._pair.increment(encoded, shocks, self._terms)
        self._has_mean = noise.new_zeros(solution.layout.controls, 1)
        self._has_mean[self._encoder.controls_that_add_up] = 1
        of_controls = (self._terms.control * (shocks.controls * (1 - self._has_mean))).sum(1)
        self.without_mean = sum_over_rights(solution.layout, of_controls * encoded.scale)

    def gained(self, noise: Tensor, own: Tensor, left: float) -> Tensor:
        """Return the mean ``(modes, paths)`` of the increment, when the share ``left`` of the step is still to come.

        ``noise (paths, factors)`` and ``own (paths, terms)`` are the parts of the whole step's that have come so far.
        """
        shocks = self._encoder.shocks(self._encoded, self._step, noise, own=own, left=left)
        shocks = shocks._replace(controls=shocks.controls * self._has_mean)
        return self._pair.increment(self._encoded, shocks, self._terms, left)
