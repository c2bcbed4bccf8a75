"""A finished price must never be lost to a fault in something that comes after it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from lightning_amer.risk.measured import Found, Measured

T = TypeVar("T")


def or_reason(compute: Callable[[], T]) -> T | str:
    """Return what ``compute`` gives, or if it fails, a reason to print in its place."""
    try:
        return compute()
    except Exception as error:  # it runs a user's process and payoff, at states and times that pricing never met
        return f"computing it failed with {type(error).__name__}: {' '.join(str(error).split())[:200].rstrip('.')}"


def or_reasons(names: Iterable[str], compute: Callable[[], Mapping[str, Measured | str]]) -> Found:
    """Return the Greeks that ``compute`` finds. If it fails, each of ``names`` gets the reason."""
    found = or_reason(compute)
    return dict.fromkeys(names, found) if isinstance(found, str) else dict(found)


def is_finite(entry: Any) -> bool:
    """Tell whether plain data holds no NaN and no infinity, so that it can be written as JSON."""
    if isinstance(entry, dict):
        return all(map(is_finite, entry.values()))
    if isinstance(entry, list | tuple):
        return all(map(is_finite, entry))
    return not isinstance(entry, float) or math.isfinite(entry)
