"""Training in rounds, each as long as a pilot valuation says will pay."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

from lightning_amer.bounds.certifier import tails_would_widen
from lightning_amer.bounds.planner import Planner
from lightning_amer.callbacks.modules import Progress
from lightning_amer.methods.settings import Training

LENGTHS = (1, 1.5, 2, 3, 4, 6, 8)  # of a further round, as multiples of all the training so far
USUAL_RATE, RATES = 0.7, (0.1, 1.0)  # the variance falls as this power of the training, until a run shows its own
RATE_PER_HALVING = 0.38  # that power, for each halving of the loss in a round's second half; fitted on nine contracts
TUNED_VARIANCE = 0.75  # about what a short round leaves of it, in networks that learnt another problem
CHEAP_TRY = 0.25  # of the valuation's cost: the first short round is always tried if it costs less


class Trainee(Protocol):
    """What the rounds need of a method."""

    progress: Progress
    tolerance: float | None
    training_settings: Training

    def _epochs_of(self, length: float) -> int:
        """Return the most epochs of a whole round."""

    def _short_rounds(self) -> tuple[float, ...]:
        """Return the lengths of the short rounds that come first, where training starts from a good guess."""

    def _cost_of(self, epochs: int, simulating: float) -> float:
        """Return what so many epochs cost in rows of valuation. ``simulating`` is the cost of each row's path."""

    def _losses_of_round(self) -> list[float]:
        """Return the validation loss after each epoch of the present round, if they can be compared."""

    def _new_planner(self) -> Planner:
        """Return a planner for the networks as they now stand."""


class Rounds:
    """Sets the length of each round of training. Lengths are in units of an ordinary first round.

    Args:
        method: The one that trains.
        builds_on_last_round: Whether a round goes on from the last one's networks, and does not start again.
    """

    def __init__(self, method: Trainee, builds_on_last_round: bool) -> None:
        self._method, self._builds_on_last_round = method, builds_on_last_round
        self._planner: Planner | None = None

    @property
    def _tuning_shares(self) -> tuple[float, ...]:
        return self._method._short_rounds()

    @property
    def tuning_rounds(self) -> int:
        """How many short rounds may come before the ordinary ones."""
        return len(self._tuning_shares)

    @property
    def is_tuning(self) -> bool:
        """Whether the present round is one of those."""
        return self._method.progress.round < self.tuning_rounds

    @property
    def length(self) -> float:
        """The length of the present round. In a checkpoint that does not store it, each was twice the last."""
        progress = self._method.progress
        if self.is_tuning:
            return self._tuning_shares[progress.round]
        return progress.length or 2 ** (progress.round - self.tuning_rounds)

    @property
    def expected_epochs(self) -> int:
        """The number of epochs that will have run when the present round ends, if none stops early."""
        progress = self._method.progress
        return max(progress.began + self._method._epochs_of(self.length), progress.epochs)

    def begin(self) -> None:
        """Before any training, skip it if networks that were handed on need none."""
        self._decide(self._choose_first_round)

    def end_round(self) -> None:
        """Ask a new pilot whether to go on."""
        self._decide(self._choose_next_round)

    def take_planner(self) -> Planner:
        """Return the planner for a valuation. If a pilot has just ended training, it is not drawn again."""
        planner, self._planner = self._present_planner(), None
        return planner

    def _decide(self, choose: Callable[[], None]) -> None:
        self._planner = None
        choose()
        if not self._method.progress.finished:  # the networks will change, and the pilot would be stale
            self._planner = None

    def _present_planner(self) -> Planner:
        self._planner = self._planner or self._method._new_planner()
        return self._planner

    def _cost(self, length: float) -> float:
        return self._method._cost_of(self._method._epochs_of(length), self._present_planner().training_overhead)

    def _choose_first_round(self) -> None:
        """Only a tolerance says how good is good enough, so without one the networks are always trained."""
        progress = self._method.progress
        if progress.generation and not progress.epochs and self._method.tolerance:
            planner, shortest = self._present_planner(), self._tuning_shares[0]
            error = planner.pilot.floor - planner.pilot.draws_noise
            progress.round = int(error > planner.target)  # the shortest round seldom mends such a gap
            # A pilot cannot tell stale networks from a hard contract, and one epoch can remove nearly all staleness.
            is_cheap = self._cost(shortest) < CHEAP_TRY * planner.plan.cost
            progress.finished = not (progress.round or is_cheap or self._tuning_pays(shortest))

    def _choose_next_round(self) -> None:
        """Finish, unless a pilot valuation shows that another round would pay."""
        settings, progress = self._method.training_settings, self._method.progress
        rounds = settings.rounds or (4 if self._method.tolerance else 1 if settings.epochs else 2)
        following = progress.round + 1
        if following < self.tuning_rounds:
            length = self._tuning_shares[following] * self._tuning_pays(self._tuning_shares[following])
        elif following == self.tuning_rounds:
            length = self._tuning_pays(1)
        else:
            length = self._best_length(rounds) if following < self.tuning_rounds + rounds else 0
        progress.finished = not length
        if length:
            progress.round, progress.length, progress.began = following, float(length), progress.epochs

    def _tuning_pays(self, length: float) -> bool:
        planner = self._present_planner()
        saving = planner.saving(TUNED_VARIANCE if length < 1 else TUNED_VARIANCE**2)
        return saving > self._cost(length) or (self._method.progress.generation > 0 and tails_would_widen(planner))

    def _rate_from_losses(self) -> float:
        """Return how fast the variance should fall with more training, going by the round that has just ended.

        A loss that hardly fell in the round's second half is mostly noise that no network of this form can explain.
        """
        losses = self._method._losses_of_round()
        if len(losses) < 8 or min(losses) <= 0:
            return USUAL_RATE
        return RATE_PER_HALVING * math.log2(losses[len(losses) // 2 - 1] / min(losses))

    def _best_length(self, rounds: int) -> float:
        """Return the length of the round that saves most, or 0 if none saves anything, and record this one's gain."""
        progress, planner, kept = self._method.progress, self._present_planner(), self._builds_on_last_round
        if planner.settings.paths:
            return 0
        trained, deviation = kept * progress.trained + self.length, planner.pilot.lower.deviation
        rate = self._rate_from_losses()
        if progress.deviation and deviation:
            rate = 2 * math.log(progress.deviation / deviation) / math.log(trained / progress.trained)
        rate = min(max(rate, RATES[0]), RATES[1])
        progress.trained, progress.deviation = trained, deviation

        def gain(length: float) -> float:
            variance = (1 + length / trained if kept else length / trained) ** -rate
            return planner.saving(variance) - self._cost(length)

        left = 2**rounds - 1 - progress.epochs / self._method._epochs_of(1)  # the budget is that of rounds which double
        lengths = [trained * each for each in LENGTHS if each + kept > 1 and trained * each <= left + 0.5]
        if (best := max(lengths, key=gain, default=0)) and gain(best) > 0:
            # One outlier in a small pilot makes any training look worthwhile. About half the round is at stake.
            planner.look_closer(self._cost(best) / 2)
            best = max(lengths, key=gain)
        return best if best and gain(best) > 0 else 0
