"""A term sheet's statements once they have been read: small trees of plain data."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from lightning_amer.inputs.errors import InputError

ON_SPOTS = ("spot", "fx", "worst", "best", "mean")
ON_RATES = ("swap_rate", "annuity", "discount", "rate")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
CONDITIONS = (*COMPARISONS, "and", "or", "not", "if")
"""The kinds of expression that can jump as their parts move."""


class Line(NamedTuple):
    """Where something was written."""

    field: str
    number: int
    text: str

    def refusal(self, problem: str) -> InputError:
        """Return an error that quotes the line."""
        shown = self.text if len(self.text) <= 80 else f"{self.text[:77]}..."
        return InputError(f"{self.field}, line {self.number}", f"in `{shown}`, {problem}")


class Expression(NamedTuple):
    """A ``number``, a ``text``, a ``term``, a ``variable``, the ``time``, or an operator or function with its parts."""

    kind: str
    line: Line
    value: Any = None  # the number, the text or the name
    parts: tuple[Expression, ...] = ()

    def walk(self) -> Iterator[Expression]:
        """Yield it, and everything in it."""
        yield self
        for part in self.parts:
            yield from part.walk()

    @property
    def names_its_asset(self) -> bool:
        """Whether it reads one price by name, and not the sheet's underlying."""
        return self.kind in ("spot", "fx") and bool(self.parts)

    @property
    def is_random(self) -> bool:
        """Whether it may differ from path to path."""
        return any(each.kind in ("variable", *ON_SPOTS, *ON_RATES) for each in self.walk())


class Statement(NamedTuple):
    """One of ``assign``, ``if``, ``pay`` and ``stop``."""

    kind: str
    value: Expression | None = None  # what is assigned, tested or paid
    name: str = ""  # of the variable that is assigned
    body: tuple[Statement, ...] = ()
    otherwise: tuple[Statement, ...] = ()


def statements_in(block: Iterable[Statement]) -> Iterator[Statement]:
    """Yield each statement of a block, and all those inside it."""
    for statement in block:
        yield statement
        yield from statements_in((*statement.body, *statement.otherwise))
