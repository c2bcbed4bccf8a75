"""Training with no valuation after it, for scenarios and exposure, which draw paths of their own."""

from __future__ import annotations

from typing import Any

import torch

from lightning_amer.bounds.certifier import certify
from lightning_amer.bounds.planner import Planner
from lightning_amer.kernel.interval import Interval
from lightning_amer.methods.data import PathData
from lightning_amer.methods.earlier import Earlier
from lightning_amer.methods.method import Method, networks_of
from lightning_amer.methods.method_two import MethodII
from lightning_amer.methods.solo import fit_alone, with_gradients
from lightning_amer.problem.problem import Problem
from lightning_amer.runtime.constants import CPU
from lightning_amer.runtime.devices import full_precision


def trained_planner(method: Method, data: PathData | None, device: torch.device) -> Planner:
    """Train for as long as the method's tolerance calls for, and return the planner of its valuation."""
    method._values_after_training = False
    with with_gradients(), full_precision(CPU):
        fit_alone(method, data and PathData(**data.arguments()), device)
    return method.to(device).rounds.take_planner()


def american_interval_of(method: Method, planner: Planner) -> Interval | str:
    """Return a trained method's value under continuous exercise, or why that has no interval."""
    return method._american_value(planner, certify(planner))


def train_one_round(
    problem: Problem,
    epochs: int,
    start: dict[str, Any] | None,
    data: PathData | None,
    device: torch.device,
    may_be_brief: bool = False,
    **options: Any,
) -> dict[str, Any]:
    """Return networks for ``problem`` after so many ``epochs``, or twice as many if those of ``start`` do not fit.

    If it ``may_be_brief``, one epoch does where a baseline on a single input has left next to nothing to learn.
    ``options`` are those of :class:`MethodII`. Both ``start`` and the result are as :func:`networks_of` gives them.
    """
    with with_gradients(), full_precision(CPU):
        method = _OneRound(problem, epochs, start_from=start and Earlier(start), **options)
        method.is_brief = may_be_brief and method.encoder.has_close_baseline
        fit_alone(method, data and PathData(**data.arguments()), device)
    return networks_of(method)


class _OneRound(MethodII):
    """Method II on a problem that has been bound already, and with no pilot to decide when it is done."""

    _values_after_training = False
    is_brief = False

    def __init__(self, problem: Problem, epochs: int, **options: Any) -> None:
        self._given, self._epochs = problem, epochs
        super().__init__(None, None, None, **options)  # type: ignore[arg-type]

    def _bound(self, *_: Any) -> Problem:
        return self._given

    @property
    def _stage_epochs(self) -> int:
        return 1 if self.is_brief else self._epochs * (2 if self.start_warnings else 1)

    def _epochs_of(self, length: float) -> int:
        return self._stage_epochs

    def _end_stage(self) -> None:
        self.progress.finished = True
