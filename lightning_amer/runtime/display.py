"""Showing the present activity: a bar on a terminal, one line in a notebook, and else a few lines on standard error."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from tqdm import tqdm

from lightning_amer.runtime import activity

REDRAW, REDRAW_IN_A_NOTEBOOK = 0.2, 1.0  # seconds
FIRST_LINE, WIDEST_SPACING = 3.0, 120.0  # seconds, in a log; each wait between two lines is twice the last


def duration(seconds: float) -> str:
    """Return a time in the unit that suits it."""
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6_000 else f"{seconds / 3_600:.1f} h"


def describe(now: activity.Activity) -> str:
    """Return a line such as ``training: 40%, about 6 s left``."""
    parts = [f"{min(now.done / now.total, 1):.0%}"] if now.total else []
    if (left := now.seconds_left()) and left >= 1:
        parts.append(f"about {duration(left)} left")
    parts += [now.detail] if now.detail else []
    return f"{now.name}: {', '.join(parts)}" if parts else now.name


class Display:
    """Reads the activity on a thread of its own, so that it goes on through one long operation.

    With ``only``, it shows that activity whatever else begins.
    """

    def __init__(self, only: activity.Activity | None = None) -> None:
        self._only = only
        self._stop, self._stream, self._started = threading.Event(), sys.stderr, time.monotonic()
        self._cell = _output_of_a_cell()
        self._thread = threading.Thread(target=self._show, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Stop, and leave no bar behind."""
        self._stop.set()
        self._thread.join()

    def _show(self) -> None:
        with contextlib.suppress(OSError, ValueError):  # a closed stream must not stop the run
            if self._cell:
                self._update_cell()
            elif self._stream.isatty():
                self._draw_bar()
            else:
                self._print_lines()

    def _update_cell(self) -> None:
        while not self._stop.wait(REDRAW_IN_A_NOTEBOOK):
            self._cell.update({"text/plain": self._line()}, raw=True)
        self._cell.update({"text/plain": ""}, raw=True)

    def _draw_bar(self) -> None:
        with tqdm(total=1, file=self._stream, leave=False, dynamic_ncols=True, bar_format="{desc}") as bar:
            while not self._stop.wait(REDRAW):
                now = self._only or activity.current()
                bar.n, bar.bar_format = (
                    (min(now.done / now.total, 1), "|{bar:20}| {desc}") if now.total else (0, "{desc}")
                )
                bar.set_description_str(self._line())

    def _print_lines(self) -> None:
        wait = FIRST_LINE
        while not self._stop.wait(wait):
            print(self._line(), file=self._stream, flush=True)
            wait = min(2 * wait, WIDEST_SPACING)

    def _line(self) -> str:
        return f"[{duration(time.monotonic() - self._started)}] {describe(self._only or activity.current())}"


def _output_of_a_cell() -> Any:
    """Return a new output that can be rewritten in place, if this is a notebook's kernel."""
    ipython: Any = sys.modules.get("IPython")
    if not (ipython and hasattr(ipython.get_ipython(), "kernel")):
        return None
    return ipython.display.display({"text/plain": ""}, raw=True, display_id=True)


_REQUESTS: list[Display] = []


@contextlib.contextmanager
def progress() -> Iterator[None]:
    """Show the progress of whatever runs within, such as :func:`price` or :func:`exposure`.

    Example:
        >>> import lightning_amer as la
        >>> with la.progress():
        ...     result = la.price(la.BlackScholes(36, 0.06, 0.2), la.Put(40), la.Exercise(1, 1))
    """
    activity.begin(activity.Activity("setting up"))
    with contextlib.closing(Display()) as display:
        _REQUESTS.append(display)
        try:
            yield
        finally:
            _REQUESTS.remove(display)


def is_requested() -> bool:
    """Tell whether :func:`progress` is showing the activity."""
    return bool(_REQUESTS)
