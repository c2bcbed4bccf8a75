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


def closest(word: str, choices: Iterable[str]) -> str | None:
    """Return the one of ``choices`` of which ``word`` is likely a slip or the beginning, if there is one."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.72)
    close = close or [choice for choice in by_lower if len(word) > 2 and choice.startswith(word.lower())]
    return by_lower[close[0]] if close else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return the remedy for a name that is not among ``choices``."""
    choices = list(choices)
    if close := closest(word, choices):
        return f"did you mean {close}?"
    return f"expected one of {', '.join(choices[:20])}{', ...' if len(choices) > 20 else '.'}"
