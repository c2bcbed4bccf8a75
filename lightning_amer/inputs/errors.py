"""The errors that the package raises on purpose."""

from __future__ import annotations

import contextlib
import contextvars
import difflib
import os
from collections.abc import Iterable, Iterator

_is_stored = contextvars.ContextVar("is_stored", default=False)


class InputError(ValueError):
    """Input that cannot be priced. The message names the field and the remedy."""

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(field, problem)
        self.field, self.problem = field, problem

    def __str__(self) -> str:
        return f"{self.field}: {self.problem}"


class ContractEnded(InputError):
    """Nothing is left of a contract. In a book or a netting set it is then worth nothing, and is no error."""


class MissingFixing(InputError):
    """A price or a rate of a past day is needed, and is not known."""


class DecisionRefused(InputError):
    """A recorded exercise or call was not open on its day, going by that day's prices."""


class NumericalError(ArithmeticError):
    """A loss or an estimate was not finite, so there is no price."""


class OutputError(OSError):
    """A file could not be written, through no fault of the input. The message names the file."""


@contextlib.contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[None]:
    """Name ``path`` if writing fails. The system's own error names a scratch file, or none."""
    try:
        yield
    except OutputError:
        raise
    except (OSError, RuntimeError) as error:  # torch.save raises the second on a full disk
        raise OutputError(f"cannot write {path}: {getattr(error, 'strerror', None) or error}.") from None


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


@contextlib.contextmanager
def reading_stored_input() -> Iterator[None]:
    """Have :func:`refuse_slip` only warn. A checkpoint must open even if its contract would now be refused."""
    token = _is_stored.set(True)
    try:
        yield
    finally:
        _is_stored.reset(token)


def is_reading_stored_input() -> bool:
    """Tell whether :func:`reading_stored_input` is in force."""
    return _is_stored.get()


def refuse_slip(field: str, problem: str) -> str:
    """Refuse input that could be priced, but not as its writer meant it. For stored input, return a warning."""
    if not is_reading_stored_input():
        raise InputError(field, problem)
    return f"{field}: {problem}"
