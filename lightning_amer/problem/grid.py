"""The grid: the times at which the networks run, and what happens at each."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.timetable import Timetable
from lightning_amer.inputs.times import between, count_before, count_until


class Grid:
    """Step ``i`` runs from ``times[i]`` to the next. A contract that expires today has no steps.

    Attributes:
        events_at: For each grid time, what the timetable has then.
        hidden: For each step, the observations that lie inside it.
        exercisable: For each grid time, whether it is an exercise date.
        dates: The exercise dates.
        opens: When the window for exercise opens; 0 unless it opens late.
        events: The times before maturity at which the model needs a step to end, such as those of dividends.
        substeps: How many steps there are at least between two exercise dates.
        today: The valuation date, if there is one.
        is_american: Whether the value under continuous exercise is wanted as well.
    """

    def __init__(
        self, times: Sequence[float], exercise: Exercise, timetable: Timetable, events: list[float], substeps: int
    ) -> None:
        self.times, self.steps, self.events, self.substeps = list(times), len(times) - 1, events, substeps
        self.dates, self.opens, self.today = exercise.times, exercise.opens, exercise.valuation_date
        self.is_american = exercise.american
        self.hidden = [between(timetable.fixings, *times[i : i + 2]) for i in range(self.steps)]
        self._date_at = {self.step_at(time): date for date, time in enumerate(self.dates)}
        self.exercisable = [step in self._date_at for step in range(self.steps + 1)]
        self.events_at = [*map(timetable.at, self.times)]
        if timetable.repayment:
            self.events_at[0] = self.events_at[0]._replace(may_end=True)

    def step_at(self, time: float) -> int:
        """Return the index of the last grid time that is not after ``time``."""
        return count_until(self.times, time) - 1

    def date_at(self, step: int) -> int:
        """Return the index among the exercise dates of a grid time that is one."""
        return self._date_at[step]

    def is_observed(self, step: int) -> bool:
        """Tell whether the contract sees the prices at ``times[step]``."""
        return self.events_at[step].fixes

    def is_paid(self, step: int) -> bool:
        """Tell whether a cash flow or an end can come at ``times[step]``."""
        date = self.events_at[step]
        return bool(date.payments) or date.may_end

    def stops_until(self, time: float) -> list[float]:
        """Return the grid times and the hidden observations in order, up to the first that is not before ``time``."""
        stops = sorted([*self.times, *itertools.chain(*self.hidden)])
        return stops[: max(count_before(stops, time), 1) + 1]
