"""Training in rounds, each longer than the last, for as long as a pilot valuation asks."""

from __future__ import annotations

from lightning_amer.methods.learner import Learner


class InRounds(Learner):
    """Counts the rounds and sets their lengths. Networks from an earlier run get a few short ones first."""

    tolerance: float | None

    tuning_shares: tuple[float, ...]
    """The lengths of the short rounds that follow ``start_from``, as shares of an ordinary first round."""

    def round_epochs(self, index: int) -> int:
        """Return the most epochs of a whole round."""
        raise NotImplementedError

    def is_worth_training(self, index: int) -> bool:
        """Tell whether round ``index`` would pay."""
        raise NotImplementedError

    def gap_is_too_wide(self) -> bool:
        """Tell whether the duality gap alone is wider than the interval may be."""
        raise NotImplementedError

    @property
    def expected_epochs(self) -> int:
        """The number of epochs that will have run when the present round ends, if none stops early."""
        return sum(self.round_epochs(index) for index in range(self.progress.round + 1))

    @property
    def tuning_rounds(self) -> int:
        """How many short rounds may come before the ordinary ones."""
        return len(self.tuning_shares) if self.progress.generation else 0

    @property
    def is_tuning(self) -> bool:
        """Whether the present round is one of those."""
        return self.progress.round < self.tuning_rounds

    def scaled_epochs(self, first: int, index: int) -> int:
        """Return the epochs of round ``index``, if the first ordinary round has ``first``."""
        if index < self.tuning_rounds:
            return max(round(first * self.tuning_shares[index]), 1)
        return first << (index - self.tuning_rounds)

    def on_fit_start(self) -> None:
        """Skip training if networks that were handed on need none. Only a tolerance says how good is good enough."""
        progress = self.progress
        if progress.generation and not progress.epochs and self.tolerance:
            progress.round = int(self.gap_is_too_wide())  # which the shortest round seldom mends
            progress.finished = not progress.round and not self.is_worth_training(0)
        super().on_fit_start()

    def end_round(self) -> None:
        """Finish, unless a pilot valuation shows that another, longer round would pay."""
        settings, progress = self.training_settings, self.progress
        rounds = self.tuning_rounds + (settings.rounds or (4 if self.tolerance else 1 if settings.epochs else 2))
        following = progress.round + 1
        progress.finished = following >= rounds or not self.is_worth_training(following)
        if not progress.finished:
            progress.round = following
