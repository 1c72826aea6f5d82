"""Everything observed so far in a batch of runs. Agents see this, and never the truth."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from rsenv.base.batch import Array, Batch
from rsenv.estimates.base import Estimator
from rsenv.estimates.belief import Belief
from rsenv.estimates.moments import Moments
from rsenv.goal import Goal
from rsenv.messages import Allocation
from rsenv.sampling.base import Sampler
from rsenv.spec import Spec

Memory = TypeVar("Memory", bound=Batch)


@dataclass
class Evidence(Batch):
    """B runs of one problem.

    Attributes:
        spec: what was known beforehand.
        goal: what is to be achieved, with its question.
        sampler: turns an allocation into simulator calls.
        estimator: holds what the outputs say.
        samples: (B,) the simulator calls so far.
        spent: (B,) their cost.
        notes: what agents remember; see `note` and `memory`.
    """

    spec: Spec
    goal: Goal
    sampler: Sampler
    estimator: Estimator
    samples: Array
    spent: Array
    notes: dict[Any, Any]

    @property
    def runs(self) -> int:
        return len(self.samples)

    @property
    def remaining(self) -> Array:
        return self.goal.limit - self.spent

    @property
    def outputs(self) -> Moments:
        return self.estimator.outputs

    @property
    def known_noise(self) -> Array | None:
        """(B, K) the variances, if the problem discloses them by setting this."""
        return self.estimator.known_noise

    @known_noise.setter
    def known_noise(self, variances: Array | None) -> None:
        self.estimator.known_noise = variances

    def note(self, name: str, *shape: int, dtype: type = float) -> Array:
        """An agent's own `(B, *shape)` array, to be changed in place. Each run's row starts as zeros."""
        if name not in self.notes:
            self.notes[name] = np.zeros((self.runs, *shape), dtype=dtype)
        return self.notes[name]

    def memory(self, blank: Callable[..., Memory], *arguments: Any) -> Memory:
        """Several such arrays, by name: the Batch of zeros that `blank(runs, *arguments)` makes."""
        if blank not in self.notes:
            self.notes[blank] = blank(self.runs, *arguments)
        return self.notes[blank]

    def belief(self) -> Belief:
        """The posterior of each system's value. It needs the first stage."""
        belief = self.goal.question.belief(self.estimator)
        if self.goal.fixed_budget:
            belief.remaining = self.remaining
        return belief

    def chance_good(self, belief: Belief, choice: Array | None = None) -> Array:
        """(B,) the posterior probability that selecting `choice`, or the leader, is good."""
        answer = belief.choice if choice is None else choice
        return self.goal.question.chance_good(self.estimator, belief, answer)

    def open_comparisons(self, choice: Array) -> Array:
        """(B, K) the systems that keep `choice` (B,) from being certified: all false once it is."""
        return self.goal.question.open_comparisons(self.estimator, choice, self.goal.alpha)

    def settled(self, belief: Belief) -> Array:
        """(B,) whether the leader's own decision is good enough to return, under the average promise."""
        return self.estimator.settled(belief.leader, self.goal.interval_alpha)

    def allocation(
        self, counts: Array, belief: Belief | None = None, pending: Array | None = None
    ) -> Allocation:
        """The allocation that gives each system `counts` (B, K) more samples, after any `pending` ones."""
        had = self.outputs.count if pending is None else self.outputs.count + pending
        return self.sampler.allocation(self.spec, counts, had, lambda: belief or self.belief())
