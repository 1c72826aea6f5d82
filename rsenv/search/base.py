"""What every sampler does."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self

import numpy as np

from rsenv.base.batch import Array
from rsenv.messages import Allocation, Calls, Work
from rsenv.models.belief import Belief
from rsenv.spec import Spec


class Sampler(ABC):
    """Turns effort into simulator calls, and hands their outputs to the record. Any state is a Batch."""

    plans_ahead: ClassVar[bool] = False  # whether no call depends on an earlier output: see `calls_ahead`

    @classmethod
    def of(cls, sampler: "Sampler") -> Self:
        """The sampler as this class, for an agent that knows the kind of problem."""
        assert isinstance(sampler, cls)
        return sampler

    def allocation(self, spec: Spec, counts: Array, had: Array, belief: Callable[[], Belief]) -> Allocation:
        """The usual way to give each system `counts` more samples, after the `had` (B, K) that it has."""
        other_arms = spec.arms - spec.systems
        return Allocation(np.pad(counts, ((0, 0), (0, other_arms))) if other_arms else counts)

    def put_off_checks(self, record: Any) -> None:
        """Before any call, for a policy that makes no promise: leave out slow work that mostly guards one."""
        return

    def resume_checks(self, record: Any) -> None:
        """Undo `put_off_checks`, so that no promise is made until that work is done."""
        return

    @abstractmethod
    def carry_out(self, paid: Allocation, record: Any) -> Work:
        """Make the calls. If some could not be made, the generator returns their number (B, arms)."""

    def calls_ahead(self, spec: Spec, counts: Array, had: Array) -> Iterator[Calls]:
        """The calls that `carry_out` will make for `counts`, once the systems have `had` (B, K) outputs."""
        raise TypeError(f"the calls of {type(self).__name__} depend on earlier outputs")
