"""A user's input data."""

from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class InputData:
    """Independent observations. Their mean is the estimate that the simulator is given.

    Attributes:
        observations: a fixed data set (numbers, or rows of numbers); an iterator; or a function of a numpy
            Generator that returns one observation, or None when there are no more.
        cost: of one observation, in simulator calls. By default 1 for a stream and nothing for a fixed set,
            which is then read whole; a fixed set with a cost is read only as far as it is needed.
        valid: (low, high), numbers or one for each column: the estimates for which the simulator works.
        columns: how many numbers an observation of a stream has, if it is a row and not a single number.
    """

    observations: Any
    _: KW_ONLY
    cost: float | None = None
    valid: tuple[Any, Any] | None = None
    columns: int | None = None
