"""Using more than one core: whole pieces of work side by side, each on one thread of PyTorch's.

Our operations are too small for PyTorch's own threads to share well. Those also spin while they wait for each other,
which on a busy machine makes a run many times slower than one thread would be. No result depends on what is done here.
"""

from __future__ import annotations

import collections
import contextlib
import contextvars
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import torch

T = TypeVar("T")
R = TypeVar("R")
MOST_WORKERS = 4  # any more would queue for Python's lock

USERS_CODE = threading.RLock()
"""Held while a user's process, payoff or network runs, since it need not be safe to call from two threads at once."""

_allowed: contextvars.ContextVar[int | None] = contextvars.ContextVar("allowed", default=None)


def cores() -> int:
    """Return how many threads we may use: PyTorch's setting, as it was before :func:`one_thread`."""
    return _allowed.get() or torch.get_num_threads()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Keep each of PyTorch's operations to one thread, and then put the setting back."""
    before, allowed = torch.get_num_threads(), _allowed.get()
    if before == 1:
        yield
        return
    _allowed.set(before)
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
        _allowed.set(allowed)


@contextlib.contextmanager
def one_at_a_time() -> Iterator[None]:
    """Do as :func:`one_thread` does, and also let nothing run :func:`side_by_side`."""
    with one_thread():
        token = _allowed.set(1)
        try:
            yield
        finally:
            _allowed.reset(token)


def _without_gradients(function: Callable[[T], R], item: T) -> R:
    with torch.no_grad():  # each thread has a setting of its own
        return function(item)


def side_by_side(function: Callable[[T], R], items: Sequence[T], device: torch.device) -> Iterator[R]:
    """Yield ``function`` of each item, in order and without gradients. Call it within :func:`one_thread`.

    An accelerator takes the items one at a time.
    """
    workers = min(cores(), MOST_WORKERS, len(items)) if device.type == "cpu" else 1
    if workers < 2:
        yield from (_without_gradients(function, item) for item in items)
        return
    pool, waiting = ThreadPoolExecutor(workers), collections.deque[Future[R]]()
    try:
        for item in items:
            waiting.append(pool.submit(_without_gradients, function, item))
            if len(waiting) > 2 * workers:
                yield waiting.popleft().result()
        yield from (each.result() for each in waiting)
    finally:
        pool.shutdown(cancel_futures=True)


def in_background(function: Callable[[T], R], item: T) -> Future[R]:
    """Start ``function(item)`` on a thread of its own, without gradients."""
    pool = ThreadPoolExecutor(1)
    try:
        return pool.submit(_without_gradients, function, item)
    finally:
        pool.shutdown(wait=False)
