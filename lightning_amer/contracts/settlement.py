"""When a contract's money really changes hands.

A price counts an amount as soon as it is fixed, and counts exercise as the value of what it delivers. Exposure cannot:
until an amount is paid, a default would lose it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from lightning_amer.inputs.values import SAME_TIME


class Amount(NamedTuple):
    """Money that the holder is ``paid`` at a time. With a floating period, it first grows at that period's rate.

    Attributes:
        fixed_at: When that rate is set, if that is before its period.
        stand_ins: Amounts with the mean of one unit of it, for a date that comes soon after its period has begun. The
            market's state does not remember those few days.
    """

    size: float
    paid: float
    grows_over: tuple[float, float] | None = None
    fixed_at: float | None = None
    stand_ins: tuple[Amount, ...] = ()

    def as_seen_at(self, time: float) -> list[Amount]:
        """Return amounts with its value, which follow from the market's state at ``time``."""
        if self.stand_ins and self.grows_over and self.grows_over[0] < time - SAME_TIME:
            return [each._replace(size=each.size * self.size) for each in self.stand_ins]
        return [self]


class Settlement(NamedTuple):
    """What a contract owes its holder. By default, every flow and every exercise value is paid at once.

    Attributes:
        owed: What is paid if nobody exercises, as far as it can be listed today.
        after_exercise: Given the time of an exercise, lists what is then paid in place of ``owed``.
        after_call: The same for the issuer's call, where both sides decide.
        lists_flows: Whether ``owed`` has all of the contract's own flows, which ``value_if_held`` values too.
        paid_at: Given the time at which a flow or an exercise value is fixed, says when it is paid.
        is_compounded: Whether a floating rate is set day by day, and not at its period's start.
        paid_since: Given a time in the past, says what has been paid after it and up to today, by the known fixings.
    """

    owed: Sequence[Amount] = ()
    after_exercise: Callable[[float], Sequence[Amount]] | None = None
    lists_flows: bool = False
    paid_at: Callable[[float], float] | None = None
    is_compounded: bool = False
    after_call: Callable[[float], Sequence[Amount]] | None = None
    paid_since: Callable[[float], float] | None = None
