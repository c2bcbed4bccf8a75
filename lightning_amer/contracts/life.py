"""A stretch of a contract's life: its timetable, run forwards over the prices that came about."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import Any

from lightning_amer.contracts.known_prices import KnownPrices
from lightning_amer.contracts.timetable import Amount
from lightning_amer.inputs.times import is_after


@dataclasses.dataclass
class Life:
    """What has become of a contract since its valuation date. Times are in years from that date.

    Attributes:
        prices: Those that it was run over.
        memory: By name, after the last date that could be replayed.
        payments: What has been fixed, whether or not it has been paid since.
        reached: The time up to which all that is known.
        missing: Why that is not the whole stretch, if it is not.
        ended_at: When the contract ended, if it did.
        last_payment: What was fixed for that end, if it is not among the ``payments``.
        has_stopped: Whether it ended early and by itself, which no later run could tell from its terms.
        exercised_at: When a right that delivers further payments was used.
    """

    prices: KnownPrices
    memory: dict[str, float] = dataclasses.field(default_factory=dict)
    payments: list[Amount] = dataclasses.field(default_factory=list)
    reached: float = 0.0
    missing: str | None = None
    ended_at: float | None = None
    last_payment: Amount | None = None
    has_stopped: bool = False
    exercised_at: float | None = None

    @property
    def amounts(self) -> list[Amount]:
        """The payments, with the last."""
        return [*self.payments, *filter(None, [self.last_payment])]

    def is_paid(self, amount: Amount) -> bool:
        """Tell whether an amount has been paid by the later run."""
        return not is_after(amount.paid, self.prices.elapsed)

    @property
    def is_over(self) -> bool:
        """Whether the contract has ended, and owes nothing."""
        return self.ended_at is not None and all(self.is_paid(each) or not each.size for each in self.amounts)

    def stop(self, time: float) -> None:
        """Note that the contract has ended by itself."""
        self.ended_at, self.has_stopped = time, True

    def dated(self, amounts: Iterable[Amount]) -> list[dict[str, Any]]:
        """Return those of some ``amounts`` that are not yet paid, as a config would list them."""
        unpaid = (each for each in amounts if not self.is_paid(each))
        return [each.written(str(self.prices.day(each.paid))) for each in unpaid]
