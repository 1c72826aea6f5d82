"""Calling a user's simulator for a fixed list of trials."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rsenv.base.batch import Array
from rsenv.errors import SimulatorError, UsageError
from rsenv.workbench.executors.trial import Ticket, Trial, output_of
from rsenv.workbench.study.adapter import Adapter


class TrialList:
    """A TrialSource whose `size` trials are known beforehand. `readings` (size, width) is filled in place.

    A reading is an output in the user's sign, and then any gradient or any outputs that have a limit. One
    that is NaN is still to be made.
    """

    def __init__(self, adapter: Adapter, trial_at: Callable[[int], Trial], readings: Array) -> None:
        self._adapter, self._trial_at, self._readings = adapter, trial_at, readings
        self._places = np.flatnonzero(np.isnan(readings[:, 0]))
        self.missing = len(self._places)

    @property
    def done(self) -> bool:
        return not self.missing

    def waiting(self, after: Trial | None = None) -> Iterator[Trial]:
        start = 0 if after is None or after.ticket is None else after.ticket.round + 1
        for number in range(start, len(self._places)):
            place = int(self._places[number])
            yield replace(self._trial_at(place), ticket=Ticket(0, number, place))

    def deliver(self, trial: Trial, answer: Callable[[], Any]) -> None:
        assert trial.ticket is not None
        output, row = output_of(trial, answer), np.zeros(self._readings.shape[1])
        try:
            reading, named = self._adapter.take(trial, output)
        except UsageError as error:
            raise SimulatorError(f"{trial.title} {error}") from None
        reading += [(named or {})[name] for name in self._adapter.spec.outputs]
        row[: len(reading)] = reading
        self._readings[trial.ticket.place] = row
        self.missing -= 1

    def widen(self, workers: int) -> None: ...
