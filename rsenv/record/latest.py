"""Each run's latest calls, for agents that learn their own model."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rsenv.base.batch import Array, Batch
from rsenv.base.compiling import compiled
from rsenv.messages import Calls, Outputs, Work
from rsenv.spec import Spec
from rsenv.spec.decisions import Decisions

LATEST = 16  # the entries that are kept


@dataclass
class LatestCalls(Batch):
    """An entry pools calls that were asked for together, of one arm at one decision.

    It holds the arm, the number of calls, the mean output, the decision (D,) and the mean gradient (D,),
    on a scale where each coordinate runs from −1 to 1.
    """

    entries: Array  # (B, LATEST, 3 + 2D) the newest first
    box: tuple[Array, Array]  # (arms, D or fewer) the centre and half the width

    @classmethod
    def none(cls, runs: int, spec: Spec, coordinates: int) -> Self:
        box = np.zeros((spec.arms, 0)), np.zeros((spec.arms, 0))
        if spec.argument.coordinates:
            space, system = Decisions.of(spec), spec.system_of_arm
            box = (space.low + space.high)[system] / 2, np.where(space.used, space.width, 1)[system] / 2
        return cls(np.zeros((runs, LATEST, 3 + 2 * coordinates), np.float32), box)

    def watching(self, work: Work) -> Work:
        """The same work, whose calls are noted as their outputs pass."""
        try:
            calls = next(work)
            while True:
                self._add(calls, outputs := (yield calls))
                calls = work.send(outputs)
        except StopIteration as end:
            return end.value

    def _add(self, calls: Calls, outputs: Outputs) -> None:
        if type(calls) is not Calls:  # raw data and whole chains have no output
            return
        none = np.zeros((len(calls.run), 0))
        x, gradient = (
            none if it is None or not self.box[0].size else it for it in (calls.x, outputs.gradient)
        )
        value = outputs.value if outputs.value.ndim == 1 else outputs.value[:, 0]  # of a source's first input
        flat = self.entries.reshape(len(self.entries), -1)
        _push(flat, *self.box, calls.run, calls.arm, value.astype(float), x, gradient)


@compiled
def _push(
    flat: Array,
    centre: Array,
    half: Array,
    runs: Array,
    arms: Array,
    values: Array,
    x: Array,
    gradients: Array,
) -> None:
    width = flat.shape[1] // LATEST
    for call in range(len(runs)):
        run, arm = runs[call], arms[call]
        is_new = call == 0 or run != runs[call - 1] or arm != arms[call - 1]
        for axis in range(x.shape[1]):
            is_new |= x[call, axis] != x[call - 1, axis]
        if is_new:
            for at in range(flat.shape[1] - width - 1, -1, -1):
                flat[run, np.uint64(at + width)] = flat[
                    run, np.uint64(at)
                ]  # unsigned, so that none is wrapped
            flat[run, :width] = 0
        flat[run, 0], flat[run, 1] = arm, flat[run, 1] + 1
        flat[run, 2] += (values[call] - flat[run, 2]) / flat[run, 1]
        for axis in range(x.shape[1]):
            flat[run, 3 + axis] = (x[call, axis] - centre[arm, axis]) / half[arm, axis]
        for axis in range(gradients.shape[1]):
            at = (3 + width) // 2 + axis
            flat[run, at] += (gradients[call, axis] * half[arm, axis] - flat[run, at]) / flat[run, 1]
