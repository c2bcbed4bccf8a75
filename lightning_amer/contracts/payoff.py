"""The base classes of payoffs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

from torch import Tensor

from lightning_amer.inputs import specs
from lightning_amer.inputs.values import Time


class Payoff(specs.Recorded):
    """What exercise pays, as a function of the spots. A subclass implements :meth:`forward`.

    ``ranking`` and :meth:`moneyness` are hints. They can make the bounds tighter, and cannot make them wrong.
    """

    ranking: Literal["highest", "lowest"] | None = None
    """Set this if the payoff treats the assets alike and depends mostly on the highest or the lowest."""

    convex: bool = False
    """Set this if the payment is a convex function of the spots. The American value can then be certified.

    It is a claim and not a hint: it is spot-checked, but the certificate is only as true as it is.
    """

    def forward(self, spot: Tensor) -> Tensor:
        """Return the payment ``(...)`` for spots ``(..., assets)``."""
        raise NotImplementedError(f"{type(self).__name__} must define forward(spot).")

    def moneyness(self, spot: Tensor) -> Tensor:
        """Return the payment ``(...)`` before it is floored at zero, which tells how far away it is."""
        return self.forward(spot)

    def __call__(self, *args: Any) -> Tensor:
        return self.forward(*args)


class PathPayoff(Payoff):
    """A payoff that carries state along the path, its memory, and sees the time.

    The memory changes only at ``observations``: a count of even dates, a list of times, or None for the exercise
    dates. An observation on an exercise date comes before the decision. A payoff that needs only the time
    implements :meth:`forward` alone.
    """

    memory_names: tuple[str, ...] = ()
    """A name for each column of the memory."""

    observations: int | Sequence[Time] | None = None

    def remember(self, spot: Tensor) -> Tensor:
        """Return today's memory ``(paths, memory)``, given today's spots ``(paths, assets)``."""
        return spot.new_zeros(len(spot), len(self.memory_names))

    def update(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:
        """Return the memory ``(paths, memory)`` after observing ``spot (paths, assets)`` at ``time``."""
        return memory

    def forward(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        """Return the payment ``(paths,)`` for exercise at ``time``, in years from today."""
        raise NotImplementedError(f"{type(self).__name__} must define forward(spot, memory, time).")

    def moneyness(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        """Return the payment ``(paths,)`` before it is floored at zero."""
        return self.forward(spot, memory, time)
