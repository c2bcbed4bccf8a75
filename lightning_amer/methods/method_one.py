"""Method I: a pair of networks for each step, trained backwards from maturity."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, cast

import torch
from lightning.pytorch import Callback
from torch import Tensor, nn

from lightning_amer.bounds.settings import Valuation
from lightning_amer.callbacks.early_stopping import WholeSweeps
from lightning_amer.callbacks.warm_start import WarmStart
from lightning_amer.contracts.contract import Contract
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs import values
from lightning_amer.inputs.errors import InputError
from lightning_amer.kernel.streams import Purpose
from lightning_amer.methods.data import Batches, require_room
from lightning_amer.methods.learner import Learner, named_bounds
from lightning_amer.methods.method import Method
from lightning_amer.methods.paths import BackwardPaths, PathSegment, row_size
from lightning_amer.methods.settings import Training
from lightning_amer.networks.pair import Pair, Samples
from lightning_amer.networks.settings import Network
from lightning_amer.networks.solution import Solution
from lightning_amer.networks.valuing import nonnested_bounds
from lightning_amer.processes.model import Model

BATCHES, LEAST_BATCHES = 25, 4  # the second for many modes, where the baseline has done most of the work
SWEEP_EPOCHS, SWEEP_EPOCHS_WITH_TOLERANCE = 100, 50  # shared among the steps
COLD_EPOCHS = 16  # for a step that starts from random weights
# Shares of the learning rate, for a step that starts from the step after it, and from an earlier run. A higher rate
# learns the difference sooner, and undoes more of what the weights already know.
WARM_RATE, TUNING_RATE = 0.5, 0.2
VALIDATION_PATHS = 4_096  # enough to tell two epochs' losses apart
LOOKS, LOOK_ROWS = 10, 8_192  # how often in a sweep the whole contract is validated, and on how many steps of paths
POOL_NUMBERS = 2**28  # a gigabyte


class MethodIStep(Learner):
    """The regression of one time step. Subclass it to change ``loss``, ``training_step`` or ``configure_optimizers``.

    A stock Trainer fits it alone, on the loaders that :meth:`MethodI.step_dataloaders` gives.
    """

    def __init__(self, pair: Pair, training: Training) -> None:
        super().__init__(training)
        self.pair = pair

    @property
    def _stage_epochs(self) -> int:
        return self.training_settings.epochs or COLD_EPOCHS

    def setup(self, stage: str) -> None:
        """Thaw the weights, which the sequence keeps frozen."""
        super().setup(stage)
        self.requires_grad_(True)
        self.progress.finished = False
        self._tell_length()

    def _planned_batches(self) -> int:
        return self._stage_epochs * BATCHES

    def teardown(self, stage: str) -> None:
        """Freeze the weights again."""
        self.requires_grad_(False)


class MethodI(Method):
    """A sequence of step modules in ``steps``. One working copy is trained, and frozen into each in turn.

    Args:
        process: How the market moves.
        payoff: What exercise pays.
        exercise: Who may exercise, and when.
        tolerance: The width wanted of the interval, in price units.
        substeps: V2, the number of martingale steps in each exercise interval.
        network: The networks.
        training: The optimizer and the budget.
        valuation: What is computed after training.
        seed: The seed of every random stream; by default that of ``seed_everything``, or else 0.
        warm_start: Whether each step starts from the weights of the step after it.
        step_class: The step module.
        start_from: An earlier run whose networks start this one: a checkpoint's path, a result or its pricer.
    """

    _timed, _builds_on_last_round = False, False

    def __init__(
        self,
        process: Model,
        payoff: Contract,
        exercise: Exercise,
        tolerance: float | None = None,
        substeps: int = 1,
        network: Network = Network(),  # noqa: B008
        training: Training = Training(),  # noqa: B008
        valuation: Valuation = Valuation(),  # noqa: B008
        seed: int | None = None,
        warm_start: bool = True,
        step_class: type[MethodIStep] = MethodIStep,
        start_from: str | Any = None,
    ) -> None:
        self.warm_start, self.step_class = values.flag(warm_start, "model.warm_start"), step_class
        super().__init__(process, payoff, exercise, tolerance, substeps, network, training, valuation, seed, start_from)
        self.progress.step = self.problem.steps - 1
        if self.rounds.is_tuning:
            self.pair.load_state_dict(self._sequence[-1].pair.state_dict())

    def _build_networks(self) -> None:
        steps = self.problem.steps
        self.working = self.step_class(self._new_pair(0, max(steps - 1, 0)), self.training_settings)
        require_room(steps * sum(weight.numel() for weight in self.working.parameters()), "model.network")
        self.steps = nn.ModuleList(self.step_class(self._new_pair(0, i), self.training_settings) for i in range(steps))
        self.steps.requires_grad_(False)
        self.working._bounds_prefix = "step"  # they are those of the contract from its step on
        self._whole_bounds: tuple[int, dict[str, Tensor]] | None = None  # cached, with how many validations came before
        self._walks: dict[Purpose, tuple[int, BackwardPaths]] = {}  # with the round that they are for

    @property
    def pair(self) -> Pair:  # type: ignore[override]
        """The networks being trained."""
        return self.working.pair

    @property
    def solution(self) -> Solution:
        # Steps that the first round has not reached borrow the working copy, so the bounds hold at any moment.
        progress = self.progress
        untrained = 0 if progress.round or progress.finished or progress.generation else progress.step + 1
        return Solution(self.encoder, [*[self.pair] * untrained, *self._frozen.pairs[untrained:]])

    @property
    def _sequence(self) -> list[MethodIStep]:
        return cast(list[MethodIStep], list(self.steps))

    @property
    def _frozen(self) -> Solution:
        return Solution(self.encoder, [step.pair for step in self._sequence])

    def _own_callbacks(self) -> list[Callback]:
        return [*([WarmStart()] if self.warm_start else []), WholeSweeps(), *super()._own_callbacks()]

    def _require_usable_data(self) -> None:
        data, self._walks = self.data, {}
        if data.steps:
            raise InputError("data.steps", "Method I trains on every step; V4 is for MethodII.")
        require_room(self._pool * self._path_size, "data.paths")
        require_room((data.validation_paths or 0) * self._path_size, "data.validation_paths")

    @property
    def _pool(self) -> int:
        """The number of training paths on this rank."""
        if self.data.paths:
            return math.ceil(self.data.paths / self.streams.ranks)
        seen = self._step_epochs(self.rounds.length, 0) * self.epoch_batches * self.batch_size
        return max(min(seen, POOL_NUMBERS // self._path_size), self.batch_size)

    @property
    def _path_size(self) -> int:
        """About how many floats are held for each path."""
        return (2 * math.isqrt(self.problem.steps) + 6) * len(self.problem.columns) + 3 * row_size(self.encoder)

    @property
    def epoch_batches(self) -> int:
        if self.data.batches or not self.data.paths:
            return self.data.batches or max(
                round(BATCHES / self.problem.workload.mode_effort), min(BATCHES, LEAST_BATCHES)
            )
        return math.ceil(self._pool / self.batch_size)

    def _step_epochs(self, length: float, step: int) -> int:
        """Return the most epochs of ``step`` in a round of this ``length``."""
        given, steps = self.training_settings.epochs, self.problem.steps
        sweep = SWEEP_EPOCHS_WITH_TOLERANCE if self.tolerance else SWEEP_EPOCHS
        epochs = given or min(max(round(sweep / steps), 1 if self.warm_start else COLD_EPOCHS), 2 * COLD_EPOCHS)
        if self.warm_start and step == steps - 1:  # every other step builds on this one
            epochs = max(epochs, COLD_EPOCHS)
        return max(round(epochs * length), 1)

    @property
    def _is_cold(self) -> bool:
        return not self.rounds.is_tuning and (not self.warm_start or self.progress.step == self.problem.steps - 1)

    @property
    def _stage_epochs(self) -> int:
        return self._step_epochs(self.rounds.length, self.progress.step)

    def _epochs_of(self, length: float) -> int:
        last = self.problem.steps - 1
        return last * self._step_epochs(length, 0) + self._step_epochs(length, last)

    def _short_rounds(self) -> tuple[float, ...]:
        return (1 / 8, 1 / 4) if self.progress.generation else ()

    def _stage_rate(self) -> float:
        return 1.0 if self._is_cold else TUNING_RATE if self.rounds.is_tuning else WARM_RATE

    def _end_stage(self) -> None:
        progress = self.progress
        self.steps[progress.step].load_state_dict(self.working.state_dict())
        self.log_dict({"step/index": float(progress.step), "step/epochs": float(progress.epoch)}, sync_dist=True)
        if progress.step == 0:
            self._walks = {}
            self._end_round()
        if not progress.finished:
            progress.step = (progress.step - 1) % self.problem.steps
            start = (
                self._sequence[progress.step].pair
                if self.rounds.is_tuning
                else self._new_pair(progress.round, progress.step)
            )
            self.pair.load_state_dict(start.state_dict())
            if self._is_cold:
                self.trainer.optimizers[0].state.clear()

    def setup(self, stage: str) -> None:
        super().setup(stage)
        self.working.requires_grad_(True)

    def training_step(self, batch: Samples, batch_idx: int) -> Tensor:
        """Return the working copy's loss."""
        return self.working.training_step(batch, batch_idx)

    def validation_step(self, batch: PathSegment, batch_idx: int) -> None:
        """Validate the working copy on its step, and log the latest bounds on the whole contract."""
        self.working.validation_step(batch, batch_idx)
        progress, steps = self.progress, self.problem.steps
        done = progress.round * steps + steps - 1 - progress.step + self.stage_is_ending
        if not self._whole_bounds or self._whole_bounds[0] != done * LOOKS // steps:
            self._whole_bounds = done * LOOKS // steps, named_bounds("val", *self._bounds_today())
        self.log_dict(self._whole_bounds[1], batch_size=1, sync_dist=True)
        self._whole_bounds = None if self.trainer.sanity_checking else self._whole_bounds

    def _bounds_today(self) -> tuple[Tensor, Tensor]:
        """Return the lower and the upper bound of the networks as they stand, always on the same few paths."""
        problem, generator = self.problem, self.streams.generator(Purpose.VALIDATION, self.streams.rank)
        paths = max(int(LOOK_ROWS / problem.steps / problem.workload.mode_effort), 32)
        pairs = (self.pair if step == self.progress.step else pair for step, pair in enumerate(self.solution.pairs))
        solution = Solution(self.encoder, list(pairs))
        values = nonnested_bounds(solution, paths, generator)
        lower, upper = (problem.side * each.mean().float() for each in values[:: problem.side])
        return lower, upper

    def on_fit_start(self) -> None:
        self.working.log = self.log  # type: ignore[method-assign]  # as Lightning does for callbacks
        super().on_fit_start()

    def configure_optimizers(self) -> Any:
        """Return the working copy's optimizer."""
        if type(self.working).configure_optimizers is Learner.configure_optimizers or self.optimizer_factory:
            return super().configure_optimizers()
        return self.working.configure_optimizers()

    def step_dataloaders(self, step: int) -> tuple[Batches, Batches]:
        """Return training and validation loaders for ``self.steps[step]``, with targets from the steps after it."""
        step = values.count(step, "step", 0, self.problem.steps - 1)
        self._walks, progress = {}, self._sequence[step].progress
        training = Batches(len(self.train_dataloader()), lambda: self._batches(step, progress.epoch))
        return training, Batches(1, lambda: iter([self._segment(Purpose.VALIDATION, step)]))

    def _training_batches(self) -> Iterator[Samples]:
        return self._batches(self.progress.step, self.progress.epoch)

    def _validation_batches(self) -> Iterator[PathSegment]:
        yield self._segment(Purpose.VALIDATION, self.progress.step)

    def _batches(self, step: int, epoch: int) -> Iterator[Samples]:
        """Yield the next segment of the paths, going round them in a new order each time."""
        segment = self._segment(Purpose.TRAINING, step)
        rows, size, count = segment.with_targets([segment.last_policy]), self.batch_size, self.epoch_batches
        if (running := segment.running()) is not None and running.sum() >= size:
            rows = rows.select(running.nonzero()[:, 0])
        pool, laps = len(rows.scale), {}
        for _ in range(self.data.repeats):
            for batch in range(epoch * count, (epoch + 1) * count):
                lap, place = divmod(batch, max(pool // size, 1))
                if lap not in laps:
                    generator = self.streams.generator(Purpose.SHUFFLE, self.streams.rank, step, lap)
                    laps[lap] = torch.randperm(pool, generator=generator, device=self.device)
                yield rows.select(laps[lap][place * size : (place + 1) * size])

    @torch.no_grad()
    def _segment(self, purpose: Purpose, step: int) -> PathSegment:
        index = self.progress.round
        if purpose not in self._walks or self._walks[purpose][0] != index or self._walks[purpose][1].step < step:
            training = purpose is Purpose.TRAINING
            paths = self.data.validation_paths or round(VALIDATION_PATHS / self.problem.workload.mode_effort)
            start = self.problem.start(paths, self.device)
            if training:
                start = self._training_start(self._pool, self._training_stream(purpose, index))
            walk = BackwardPaths(
                self._frozen,
                start,
                lambda at: self._training_stream(purpose, index, at),
                bootstrap=training and self.training_settings.bootstrap,
            )
            self._walks[purpose] = index, walk
        return self._walks[purpose][1].at(self._frozen, step)
