"""The two errors that the package raises on purpose."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Input that cannot be priced. The message names the field and the remedy."""

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(field, problem)
        self.field, self.problem = field, problem

    def __str__(self) -> str:
        return f"{self.field}: {self.problem}"


class NumericalError(ArithmeticError):
    """A loss or an estimate was not finite, so there is no price."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return the remedy for a name that is not among ``choices``."""
    choices = list(choices)
    close = difflib.get_close_matches(word.lower(), [choice.lower() for choice in choices], n=1)
    if close:
        return f"did you mean {next(choice for choice in choices if choice.lower() == close[0])}?"
    return f"expected one of {', '.join(choices[:16])}{', ...' if len(choices) > 16 else '.'}"
