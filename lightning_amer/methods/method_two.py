"""Method II: one pair of networks for all dates."""

from __future__ import annotations

import math
from collections.abc import Iterator
from concurrent.futures import Future
from typing import Any

import torch
from lightning.pytorch import Callback
from torch import Tensor

from lightning_amer.callbacks.stopping_targets import StoppingTargets
from lightning_amer.inputs.errors import InputError
from lightning_amer.kernel.streams import Purpose
from lightning_amer.methods.data import require_room
from lightning_amer.methods.method import BATCH_SIZE, Method
from lightning_amer.methods.paths import PathSegment, bootstrap_weights, row_size
from lightning_amer.networks.pair import Samples
from lightning_amer.networks.solution import Solution
from lightning_amer.runtime import threads

BATCHES = 50  # an epoch: more make its targets stale, and fewer spend the time on validation
EPOCHS = 32  # the first round without a tolerance, which is usually the only one
EPOCHS_WITH_TOLERANCE, EPOCHS_FOR_ONE_SHOCK = 14, 10  # a short first round, since more follow if the width needs them
BATCH_NUMBERS = 2**17  # rows times modes
VALIDATION_ROWS = 16_384  # a third of an epoch's rows, at a small share of its cost
FIXED_ROWS = 500_000  # a set of paths that is never renewed must be too large to learn by heart
TUNING_RATE = 0.4  # of the first round's learning rate: the whole of it would undo what the networks know
AFTER_BASELINE = (1 / 8,)  # of an ordinary round: an epoch or two, after which a pilot may find no more to gain
AHEAD_PATHS = 2_048  # with fewer, simulating is mostly Python, which two threads cannot run at once


class MethodII(Method):
    """One pair of networks that sees the time. Each epoch regresses on the targets of the last epoch's policy."""

    _timed, _builds_on_last_round = True, True

    def _build_networks(self) -> None:
        self.pair = self._new_pair()
        self._targets: tuple[int, Samples, Tensor | None] | None = None  # with their epoch, and which rows count
        self._fixed: PathSegment | None = None
        self._validation: PathSegment | None = None
        self._ahead: dict[int, Future[PathSegment]] = {}  # by epoch

    @property
    def solution(self) -> Solution:
        return Solution(self.encoder, [self.pair])

    def _own_callbacks(self) -> list[Callback]:
        return [*super()._own_callbacks(), StoppingTargets()]

    def _require_usable_data(self) -> None:
        data = self.data
        self._targets = self._fixed = self._validation = None
        self._ahead = {}
        if data.fresh and data.paths:
            raise InputError(
                "data.paths", "it sizes a fixed set of paths; set data.fresh to false, or use data.batches."
            )
        if self._steps_used > self.problem.steps:
            raise InputError("data.steps", f"the grid has only {self.problem.steps} steps; use at most that many.")
        per_path = 3 * self.problem.steps * row_size(self.encoder) + 3 * len(self.problem.columns)
        require_room(self._epoch_paths * per_path, "data.batches" if data.fresh else "data.paths")
        require_room((data.validation_paths or 0) * per_path, "data.validation_paths")

    @property
    def batch_size(self) -> int:
        # With many dates a batch of the usual size would hold too few paths.
        # With many modes, each row tells more and takes more room.
        multiple = min(round(max(self.problem.steps / 50 / self.problem.workload.mode_effort, 1) ** 0.6), 8)
        return self.data.batch_size or min(BATCH_SIZE * multiple, BATCH_NUMBERS // self.encoder.layout.modes)

    @property
    def epoch_batches(self) -> int:
        if self.data.batches or self.data.fresh:
            return self.data.batches or BATCHES
        return math.ceil(self._epoch_paths * self._steps_used / self.batch_size)

    @property
    def _stage_epochs(self) -> int:
        return self._epochs_of(self.rounds.length)

    def _epochs_of(self, length: float) -> int:
        short = EPOCHS_FOR_ONE_SHOCK if self.encoder.layout.shocks == 1 else EPOCHS_WITH_TOLERANCE
        epochs = short if self.tolerance or self.encoder.layout.baseline_shocks else EPOCHS
        epochs = self.training_settings.epochs or max(round(epochs / math.sqrt(self.problem.workload.mode_effort)), 4)
        return max(round(epochs * length), 1)

    def _short_rounds(self) -> tuple[float, ...]:
        if self.progress.generation:
            return 1 / 16, 3 / 16, 1 / 4
        is_left_to_us = self.tolerance and not (self.training_settings.epochs or self.valuation.paths)
        return AFTER_BASELINE if self.encoder.layout.baseline_shocks and is_left_to_us else ()

    def _stage_rate(self) -> float:
        return TUNING_RATE if self.rounds.is_tuning else 0.6 ** (self.progress.round - self.rounds.tuning_rounds)

    def _end_stage(self) -> None:
        self._end_round()

    @property
    def _steps_used(self) -> int:
        return self.data.steps or self.problem.steps

    @property
    def _epoch_paths(self) -> int:
        if self.data.fresh:
            return math.ceil(self.epoch_batches * self.batch_size / self._steps_used)
        return math.ceil((self.data.paths or FIXED_ROWS / self.problem.steps) / self.streams.ranks)

    @torch.no_grad()
    def update_targets(self) -> None:
        """Draw the present epoch's paths, and set their targets by the policy as it now stands."""
        epoch = self.progress.epochs
        if self._targets and self._targets[0] == epoch:
            return
        segment = self._fresh_paths(epoch) if self.data.fresh else self._fixed or self._simulated(0)
        self._fixed = None if self.data.fresh else segment
        is_warm = bool(self.progress.generation)
        if epoch == 0 and not (is_warm or self.encoder.layout.baseline_shocks):  # no policy yet: hold to maturity
            values = segment.values_if_held()
        else:
            # Leaning on Phi waits until it has had a few epochs to learn.
            leaning = self.training_settings.bootstrap and (is_warm or epoch >= self._epochs_of(1) / 5)
            values = segment.seen_by(self.pair).policy_values(bootstrap_weights(self.problem) if leaning else None)
        self._targets = epoch, segment.with_targets(values), segment.running()

    def _simulated(self, epoch: int) -> PathSegment:
        generator = self._training_stream(Purpose.TRAINING, epoch)
        return PathSegment.whole(self.solution, self._training_start(self._epoch_paths, generator), generator)

    def _fresh_paths(self, epoch: int) -> PathSegment:
        """Return an epoch's paths, and have a spare core simulate the next one's, which need no policy."""
        ahead, self._ahead = self._ahead, {}
        segment = ahead[epoch].result() if epoch in ahead else self._simulated(epoch)
        is_spare = self.device.type == "cpu" and threads.cores() > torch.get_num_threads()
        if is_spare and self._epoch_paths >= AHEAD_PATHS and not self.stage_is_ending:
            self._ahead[epoch + 1] = threads.in_background(self._simulated, epoch + 1)
        return segment

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_ahead": {}}

    def _training_batches(self) -> Iterator[Samples]:
        assert self._targets is not None, "the StoppingTargets callback sets the targets"
        generator = self.streams.generator(Purpose.SHUFFLE, self.streams.rank, self.progress.epochs)
        (_, rows, running), paths = self._targets, self._epoch_paths
        usable = (self._chosen_steps(generator)[:, None] * paths + torch.arange(paths, device=self.device)).flatten()
        if running is not None and running[usable].any():
            usable = usable[running[usable]]
        wanted = self.epoch_batches * self.batch_size
        for _ in range(self.data.repeats):
            order = usable[torch.randperm(len(usable), generator=generator, device=self.device)]
            yield from rows.select(order.repeat(math.ceil(wanted / len(order)))[:wanted]).split(self.batch_size)

    def _chosen_steps(self, generator: torch.Generator) -> Tensor:
        """Return the indices ``(used,)`` of the steps to train on (V4). A grid always has the last."""
        steps, used = self.problem.steps, self._steps_used
        if self.data.selection == "random":
            return torch.randperm(steps, generator=generator, device=self.device)[:used]
        return torch.arange(1, used + 1, device=self.device) * steps // used - 1

    def _validation_batches(self) -> Iterator[PathSegment]:
        if self._validation is None:
            paths = self.data.validation_paths or max(
                int(128 / self.problem.workload.mode_effort), 16, VALIDATION_ROWS // self.problem.steps
            )
            generator = self.streams.generator(Purpose.VALIDATION, self.streams.rank)
            self._validation = PathSegment.whole(self.solution, self.problem.start(paths, self.device), generator)
        yield self._validation
