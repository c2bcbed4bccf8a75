"""What both methods share: the problem, the hand-over to valuation, and what a checkpoint keeps."""

from __future__ import annotations

import dataclasses
import os
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import IO, Any, Self, cast

import torch
from lightning.pytorch import Callback
from torch import Tensor

from lightning_amer.bounds.baseline_fit import prepared_encoder
from lightning_amer.bounds.certified import Certified
from lightning_amer.bounds.certifier import certify
from lightning_amer.bounds.planner import Planner
from lightning_amer.bounds.settings import Valuation
from lightning_amer.callbacks.modules import Progress
from lightning_amer.callbacks.one_thread import OneThread
from lightning_amer.contracts.contract import Contract
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs import package, specs, values
from lightning_amer.inputs.attributes import as_it_stands, is_being_made
from lightning_amer.inputs.errors import InputError, reading_stored_input
from lightning_amer.kernel.interval import Interval
from lightning_amer.kernel.streams import CPU, Purpose, Streams
from lightning_amer.methods import hyperparameters, stock_trainer
from lightning_amer.methods.american import american_value, with_american
from lightning_amer.methods.data import Batches, PathData
from lightning_amer.methods.earlier import Earlier
from lightning_amer.methods.learner import Learner
from lightning_amer.methods.refits import Refits
from lightning_amer.methods.restoring import detached_checkpoint, keep_stored_names, stored_arguments
from lightning_amer.methods.rounds import Rounds
from lightning_amer.methods.settings import Training
from lightning_amer.methods.solo import fit_alone, with_gradients
from lightning_amer.methods.solving.spread import with_spread
from lightning_amer.networks.encoder import FeatureEncoder
from lightning_amer.networks.own_network import classes_in
from lightning_amer.networks.pair import Pair, Samples
from lightning_amer.networks.settings import Network
from lightning_amer.networks.solution import Solution
from lightning_amer.problem import continuous
from lightning_amer.problem.checks import check_shapes
from lightning_amer.problem.problem import Problem
from lightning_amer.processes.model import Model
from lightning_amer.results import checkpoint
from lightning_amer.results.appraisal import Appraisal, TrainingRecord, appraise
from lightning_amer.results.result import Result, american_interval, with_model
from lightning_amer.risk.pricer import Prediction, Pricer
from lightning_amer.runtime.devices import full_precision, launch_effort
from lightning_amer.runtime.threads import one_thread

BATCH_SIZE = 1_024  # twice the rows in half the steps gains nothing
SHARED_BATCH = 8_192  # rows times modes
ROWS_PER_TRAINING_ROW = 8  # a row of training costs about as much as this many of valuation
FIXED_ARGUMENTS = ("process", "payoff", "exercise", "substeps", "network", "start_from")


class Method(Learner, specs.Recorded):
    """The base of :class:`MethodI` and :class:`MethodII`. After ``fit`` or ``test``, ``result`` holds the price.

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
        start_from: An earlier run whose networks start this one: a checkpoint's path, a result or its pricer.
    """

    _timed: bool
    """Whether one pair of networks serves every step, and so must see the time."""

    _builds_on_last_round: bool
    """See :class:`~lightning_amer.methods.rounds.Rounds`."""

    _values_after_training = True
    """Whether ``fit`` ends in :meth:`evaluate`."""

    def __init__(
        self,
        process: Model,
        payoff: Contract,
        exercise: Exercise,
        tolerance: float | None = None,
        substeps: int = 1,
        network: Network = Network(),  # noqa: B008  (the command line shows its fields; it is copied below)
        training: Training = Training(),  # noqa: B008
        valuation: Valuation = Valuation(),  # noqa: B008
        seed: int | None = None,
        start_from: str | Any = None,
    ) -> None:
        super().__init__(_own_copy(training, Training))
        specs.map_arguments(self, as_it_stands)
        self.network, self.valuation = _own_copy(network, Network), _own_copy(valuation, Valuation)
        self.tolerance = None if tolerance is None else values.positive(tolerance, "model.tolerance")
        given_seed = os.environ.get("PL_GLOBAL_SEED", 0) if seed is None else seed
        self.seed = values.count(given_seed, "model.seed", 0, 2**32 - 1)
        self.problem = self._bound(process, payoff, exercise, substeps)
        check_shapes(self.problem)
        self.start_warnings: list[str] = []
        with one_thread():
            carried = None if start_from is None else self._carried_over(Earlier.of(start_from))
            self.encoder = carried.encoder if carried else prepared_encoder(self.problem, self.network, self._timed)
        self.data, self.appraisal = PathData(), cast(Appraisal | None, None)
        self.rounds = Rounds(self, self._builds_on_last_round)
        self._refits = Refits()
        self._resumed_optimizer: list[str] = []
        self._started, self._is_valued = time.perf_counter(), False
        self.progress.finished = not self.problem.steps  # a contract that expires today needs no training
        self._build_networks()
        self._note_settings()
        keep_stored_names(self)
        if carried:
            for own, pair in zip(self.solution.pairs, carried.pairs, strict=True):
                own.load_state_dict(pair.state_dict())

    def __setattr__(self, name: str, value: Any) -> None:
        if name in FIXED_ARGUMENTS and specs.is_ours(type(self)) and not is_being_made(self):
            kind = type(self).__name__
            raise InputError(f"{kind}.{name}", f"the networks were built for the first one; make a new {kind}.")
        super().__setattr__(name, value)

    def _note_settings(self) -> None:
        """Put the settings in ``hparams``, and have a user's own code find the raw state in its batches."""
        model = {"model": self.spec(), "model.seed": self.seed, "data": self.data.arguments()}
        self.hparams.update(hyperparameters.flattened(self.problem.spec() | model))
        learners = (part for part in self.modules() if isinstance(part, Learner))
        self.encoder.keeps_state |= any(not type(part).__module__.startswith(package.NAME + ".") for part in learners)

    def _bound(self, process: Model, payoff: Contract, exercise: Exercise, substeps: int) -> Problem:
        return Problem(process, payoff, exercise, substeps)

    def _carried_over(self, earlier: Earlier) -> Solution | None:
        """Return an earlier run's networks, made to serve this problem. If they cannot, warn."""
        carried = earlier.carried_to(self.problem, self.network, self._timed) if self.problem.steps else None
        if isinstance(carried, str):
            self.start_warnings.append(f"The networks of start_from do not fit, so new ones were trained: {carried}.")
            return None
        self.progress.generation = earlier.generation + 1 if carried else 0
        return carried

    # What a method supplies

    def _build_networks(self) -> None:
        """Make the networks of ``self.encoder.layout``, and forget any paths."""
        raise NotImplementedError

    @property
    def solution(self) -> Solution:
        """The problem with the networks as they now stand."""
        raise NotImplementedError

    def attach(self, data: PathData) -> None:
        """Take the data settings, if they are usable."""
        self.data = data
        self._note_settings()
        if self.problem.steps:
            self._require_usable_data()

    def _require_usable_data(self) -> None:
        """Refuse ``self.data`` if it does not suit the method or the memory, and forget any paths."""

    @property
    def epoch_batches(self) -> int:
        """The number of batches in an epoch, before any repeats."""
        raise NotImplementedError

    def _epochs_of(self, length: float) -> int:
        """Return the most epochs of a whole round of this ``length``."""
        raise NotImplementedError

    def _short_rounds(self) -> tuple[float, ...]:
        """Return the lengths of the short rounds that come first, where training starts from a good guess."""
        raise NotImplementedError

    def _training_batches(self) -> Iterator[Samples]:
        """Yield the present epoch's batches."""
        raise NotImplementedError

    def _validation_batches(self) -> Iterator[Any]:
        """Yield the validation paths."""
        raise NotImplementedError

    # Shared parts

    @property
    def result(self) -> Result | None:
        """The result of the last ``fit`` or ``test``."""
        return self.appraisal and self.appraisal.result

    @property
    def streams(self) -> Streams:
        """This rank's random streams."""
        ranks = self._trainer.world_size if self._trainer and torch.distributed.is_initialized() else 1
        return Streams(self.seed, self.device, self.global_rank if ranks > 1 else 0, ranks)

    @property
    def _valuation_streams(self) -> Streams:
        """The streams for valuation, which the ranks share only while a Trainer runs.

        After that the module is back on the CPU, where a GPU's backend cannot reach it, and perhaps only one rank
        asks. Each then values alone.
        """
        trainer = self._trainer
        is_running = trainer and trainer.state.status == "running" and self.device == trainer.strategy.root_device
        return self.streams if is_running else Streams(self.seed, self.device)

    @property
    def batch_size(self) -> int:
        """Rows in a batch."""
        return self.data.batch_size or BATCH_SIZE

    @property
    def has_small_batches(self) -> bool:
        """Whether a training step is too small for PyTorch's threads to share."""
        return self.batch_size * self.encoder.layout.modes < SHARED_BATCH

    def configure_callbacks(self) -> list[Callback]:
        """Return the callbacks that the method needs, and give a Trainer with the default bar a quieter one."""
        if self._trainer:
            stock_trainer.adapt(self._trainer, self)
        return super().configure_callbacks()

    def _own_callbacks(self) -> list[Callback]:
        return [OneThread(), *super()._own_callbacks()]

    def _training_stream(self, purpose: Purpose, *key: int) -> torch.Generator:
        """Return this rank's stream for training. Networks that were handed on never meet the same paths twice."""
        streams, generation = self.streams, self.progress.generation
        return streams.generator(purpose, streams.rank, *key, *([0, 0, generation] if generation else []))

    def _new_pair(self, *key: int) -> Pair:
        """Return networks with random weights, the same on every rank."""
        pair = Pair(self.encoder.layout)
        pair.reset(Streams(self.seed, CPU).generator(Purpose.WEIGHTS, *key))
        return pair

    def _training_start(self, paths: int, generator: torch.Generator) -> Tensor:
        """Return the starting states ``(paths, state)`` of training paths."""
        return self.problem.dynamics.scattered_start(paths, self.encoder.layout.scatter, generator)

    def setup(self, stage: str) -> None:
        """Take the Trainer's DataModule, if it has one."""
        super().setup(stage)
        data = getattr(self.trainer, "datamodule", None)
        self.attach(data if isinstance(data, PathData) else self.data)
        self.rounds = Rounds(self, self._builds_on_last_round)  # with no pilot from an earlier run
        self._tell_length()
        for logger in self.loggers:
            logger.log_hyperparams(hyperparameters.only_settings(self.hparams))
        self._started, self._is_valued = time.perf_counter(), False

    def _planned_batches(self) -> int:
        return self.rounds.expected_epochs * self.epoch_batches * self.data.repeats if self.problem.steps else 1

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        """Return the batch, which was simulated where it is needed."""
        return batch

    def train_dataloader(self) -> Batches:
        """Return one epoch's batches, so that a Trainer needs no DataModule."""
        return Batches(self.problem.steps and self.epoch_batches * self.data.repeats, self._training_batches)

    def val_dataloader(self) -> Batches:
        """Return the validation paths, as one batch."""
        return Batches(min(self.problem.steps, 1), self._validation_batches)

    def test_dataloader(self) -> Batches:
        """Return a placeholder: valuation draws its own paths."""
        return Batches(1, lambda: iter([0]))

    def _end_round(self) -> None:
        with torch.no_grad(), full_precision(self.device):
            self.rounds.end_round()

    def _cost_of(self, epochs: int, simulating: float = 0.0) -> float:
        rows = epochs * self.epoch_batches * self.batch_size
        effort = self.problem.workload.mode_effort + launch_effort(self.device)
        return rows * (ROWS_PER_TRAINING_ROW * effort + simulating)

    def _losses_of_round(self) -> list[float]:
        is_each_epoch = self._timed and len(self.history) == self.progress.epochs
        return [loss for loss, *_ in self.history[self.progress.began :]] if is_each_epoch else []

    def _new_planner(self) -> Planner:
        spent = self._cost_of(self.progress.epochs) if self.problem.steps else 0.0
        return Planner(
            self.solution, self.valuation, self.tolerance, self._valuation_streams, self.progress.round, spent
        )

    def evaluate(self) -> Result:
        """Value the networks as they now stand, on fresh paths. ``fit`` and ``test`` end by calling this."""
        progress, seconds = self.progress, time.perf_counter() - self._started
        effort = progress.epochs, progress.round + 1, progress.finished, seconds
        record = TrainingRecord(self.spec(), *effort, bool(progress.generation), self.start_warnings)
        planner, started = self.rounds.take_planner(), time.perf_counter()
        with torch.no_grad(), full_precision(self.device), one_thread():
            certified = certify(planner)
            result, backtest = appraise(certified, record, time.perf_counter() - started)
            if self.problem.grid.is_american:
                result = with_american(result, planner, certified, self._refits, self._on_other_dates)
            if self.problem.quote.market_price is not None:
                result = with_spread(result, self, self.valuation.z)
        self.appraisal = Appraisal(result, backtest)
        return with_model(result, self._trained())

    def _trained(self) -> checkpoint.Trained:
        backtest = self.appraisal.backtest if self.appraisal else None
        return checkpoint.Trained(self.snapshot(), self.problem, classes_in(self.encoder.layout), backtest)

    def _on_other_dates(
        self, dates: Sequence[float], tolerance: float | None, seed_offset: int, train: bool
    ) -> Planner:
        """Return the planner of a copy of this method on other dates."""
        start = self if self.progress.generation else None  # the copies of a warm run start from its networks
        copy = self._variant({"exercise": continuous.on_dates(self.problem, dates)}, seed_offset, start)
        copy.tolerance = tolerance
        if train:
            copy._train_alone()
        return copy._take_planner()

    def _variant(self, changes: dict[str, Any], seed_offset: int, start: Method | None) -> Self:
        """Return this method for a changed contract, and for its bounds alone, with the networks of any ``start``."""
        changes = changes | {
            "valuation": dataclasses.replace(self.valuation, greeks=False, hedge=False, outcomes=False),
            "seed": (self.seed + seed_offset) % 2**32,
        }
        if "start_from" in specs.arguments(self):
            changes["start_from"] = Earlier(networks_of(start)) if start and start.problem.steps else None
        with with_gradients():
            copy = specs.varied(self, **changes)
            copy.optimizer_factory, copy.scheduler_factory = self.optimizer_factory, self.scheduler_factory
            copy.data, copy._values_after_training = self.data, False
            return copy.to(self.device)

    def _train_alone(self) -> None:
        """Train a variant. Each rank does so by itself."""
        device = self.device
        with with_gradients():
            fit_alone(self, PathData(**self.data.arguments()), device)
            self.to(device)  # a Trainer leaves its module on the CPU

    def _take_planner(self) -> Planner:
        return self.rounds.take_planner()

    def _american_value(self, planner: Planner, certified: Certified) -> Interval | str:
        return american_interval(american_value(planner, certified, self._refits, self._on_other_dates)[0])

    def on_fit_start(self) -> None:
        """Go straight to valuation if training has finished."""
        with torch.no_grad(), full_precision(self.device):
            self.rounds.begin()
        super().on_fit_start()
        if self._resumed_optimizer not in ([], [type(optimizer).__name__ for optimizer in self.trainer.optimizers]):
            raise InputError(
                "optimizer", f"the checkpoint was trained with {self._resumed_optimizer[0]}; resume with that."
            )
        if self.progress.finished and self._values_after_training:
            self.result_of_run()

    def on_train_end(self) -> None:
        """Value the trained networks."""
        if self._values_after_training:
            self.result_of_run()

    def on_fit_end(self) -> None:
        """Value the networks if the Trainer's limits left no epoch to run."""
        self.on_train_end()

    def result_of_run(self) -> Result:
        """Return the result of the Trainer's present run, valuing and logging it only once. Every rank must call it."""
        if not self._is_valued:
            device = self.device  # by the end of a fit, the Trainer has moved the module to the CPU
            scalars = _scalars(self.to(self.trainer.strategy.root_device).evaluate())
            self.to(device)
            hyperparameters.log_result(self.loggers, self.hparams, scalars, self.global_step)
            self._is_valued = True
        assert self.result is not None
        return self.result

    def test_step(self, batch: int, batch_idx: int) -> None:
        """Value the networks again."""
        self.log_dict(_scalars(self.evaluate()), batch_size=1)
        self._is_valued = True

    def predict_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> Prediction:
        """Answer as a saved model does, for a batch of states today or for a pair of states and their times."""
        is_tuple = isinstance(batch, list | tuple) and getattr(batch[0], "ndim", 0) > 0
        return Pricer(self.solution).predict(*(batch if is_tuple else [batch]))

    def spec(self) -> dict[str, Any]:
        """Return the ``model`` section of a config, as plain data."""
        elsewhere = ("process", "payoff", "exercise", "seed", "start_from")
        arguments = {name: given for name, given in specs.arguments(self).items() if name not in elsewhere}
        arguments["substeps"] = self.problem.grid.substeps
        as_now = {"tolerance": self.tolerance, "training": self.training_settings, "valuation": self.valuation}
        arguments |= as_now if specs.is_ours(type(self)) else {}  # a subclass may mean other things by these names
        return {"class_path": specs.class_path(type(self)), "init_args": specs.plain(arguments)}

    def get_extra_state(self) -> dict[str, Any]:
        """Return the progress, which must travel with the weights when spawned processes hand them back."""
        return dataclasses.asdict(self.progress)

    def set_extra_state(self, state: dict[str, Any]) -> None:
        """Take on the progress that goes with a set of weights."""
        self.progress = Progress(**state)

    def on_save_checkpoint(self, stored: dict[str, Any]) -> None:
        """Add all that it takes to use the checkpoint alone, as plain data."""
        hyperparameters.keep_only_arguments(stored)
        stored[checkpoint.KEY] = self._stored([type(optimizer).__name__ for optimizer in self.trainer.optimizers])

    def snapshot(self) -> dict[str, Any]:
        """Return a checkpoint of the method as it now stands, without the optimizer."""
        return detached_checkpoint(self.state_dict(), self._stored([]))

    def _stored(self, optimizers: list[str]) -> checkpoint.Stored:
        return checkpoint.Stored(
            format_version=checkpoint.FORMAT_VERSION,
            contract=self.problem.spec(),
            model=self.spec(),
            data=self.data.arguments(),
            seed=self.seed,
            progress=dataclasses.asdict(self.progress),
            scheduler=self._scheduler and self._scheduler.state_dict(),
            optimizer=optimizers,
            history=self.history,
            coarse=self._refits.coarse,
            fine=self._refits.fine,
            solution=self.solution.dump(),
        )

    @classmethod
    def load_from_checkpoint(
        cls,
        checkpoint_path: str | os.PathLike[str] | IO[bytes],
        *args: Any,
        allow: Collection[str | type] = (),
        **kwargs: Any,
    ) -> Self:
        """Rebuild the method from its checkpoint alone. Keywords override its stored arguments, such as ``valuation``.

        ``allow`` names the classes of your own that the checkpoint may import, as in :func:`load`.
        """
        load: Callable[..., Self] = super().load_from_checkpoint
        if {"process", "payoff", "exercise"} <= kwargs.keys():
            return load(checkpoint_path, *args, **kwargs)
        stored = checkpoint.read(checkpoint_path)
        if not isinstance(checkpoint_path, str | os.PathLike):
            checkpoint_path.seek(0)
        with reading_stored_input():
            arguments = stored_arguments(stored, kwargs, [allow] if isinstance(allow, str) else allow)
            method = load(checkpoint_path, *args, **arguments, **kwargs)
        method.attach(PathData(**stored["data"]))
        return method

    def on_load_checkpoint(self, loaded: dict[str, Any]) -> None:
        """Refuse another contract's checkpoint, and take on this one's layout."""
        stored = checkpoint.ours(loaded)
        checkpoint.require_same_problem(stored, self.problem.spec(), self.spec())
        self.encoder = FeatureEncoder.restore(self.problem, stored["solution"], classes_in(self.encoder.layout))
        self.problem = self.encoder.problem
        if self._trainer and self.trainer.state.fn == "fit":
            self.seed, self._scheduler_state, self._resumed_optimizer = (
                stored["seed"],
                stored["scheduler"],
                stored["optimizer"],
            )
        self._build_networks()
        self._note_settings()
        self.history = stored["history"]
        self._refits.restore(stored, self.problem)


def networks_of(method: Method) -> dict[str, Any]:
    """Return a method's networks as plain data, from which :class:`Earlier` can start another."""
    progress = {"generation": method.progress.generation}
    return {"contract": method.problem.spec(), "solution": method.solution.dump(), "progress": progress}


def _own_copy(settings: Any, kind: type) -> Any:
    if not isinstance(settings, kind):
        name = kind.__name__
        raise InputError(
            f"model.{name.lower()}", f"expected a lightning_amer.{name}, but got {type(settings).__name__}."
        )
    return dataclasses.replace(settings)  # type: ignore[type-var]


def _scalars(result: Result) -> dict[str, float]:
    bounds = {name: getattr(result, name).value for name in ("lower_bound", "upper_bound", "nonnested_gap")}
    return {f"result/{name}": value for name, value in {"price": result.price, "width": result.width, **bounds}.items()}
