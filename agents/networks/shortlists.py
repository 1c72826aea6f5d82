"""What `alpharank` sees, and how it acts: it scores a shortlist of the leader and its nearest rivals."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsenv.agents.networks.network import NetworkAllocator
from rsenv.agents.networks.set_network import Reader, SetWeights, Shortlists
from rsenv.core import Array, Belief, block_size, compiled, pick
from rsenv.envs.standing import crowds_of, standing
from rsenv.errors import UsageError

LONGEST = 10  # rows of a shortlist; the rivals left out still count in the features of the crowd


def shortlists(
    belief: Belief, cost: Array, horizon: Array, blocks: Array, divide: bool = False
) -> Shortlists:
    """With `divide`, a great crowd of contenders is dealt out to several, so that a step samples many."""
    crowds = crowds_of(view := belief.arrays)
    lists = crowds.lists if divide else np.ones(len(cost), dtype=np.int64)
    run, systems = _deal(belief.z, belief.leader, lists, min(LONGEST, belief.z.shape[1]))
    own, shared = standing(run, systems, view, crowds, belief.tolerance, cost, horizon, blocks)
    return Shortlists(run, systems, np.dstack([own, shared[:, None] * (systems >= 0)[..., None]]))


@dataclass(frozen=True)
class Shortlisting(NetworkAllocator, ABC):
    growth = 0.1

    @cached_property
    def network(self) -> Reader:
        if self.weights is not None and not hasattr(self.weights, "read"):
            raise UsageError(f"{self.name} cannot play these weights: {self.weights!r:.60}")
        return self.weights or SetWeights.from_tensors(self.stored.tensors, "policy")

    @abstractmethod
    def look(self, belief: Belief) -> Shortlists:
        """The shortlists to allocate from."""

    def allocate(self, belief: Belief, rng: np.random.Generator) -> Array:
        lists = self.look(belief.race)
        return self.best_blocks(belief, lists, self.network.read(lists)[0])

    def best_blocks(self, belief: Belief, lists: Shortlists, scores: Array) -> Array:
        """(B, K) a block for the best system of each shortlist."""
        counts = np.zeros(belief.mean.shape, dtype=np.int64)
        chosen = lists.run, pick(lists.systems, scores.argmax(axis=1))
        counts[chosen] = block_size(belief.count[chosen], self.growth)
        return counts

    def scores(self, belief: Belief, rng: np.random.Generator) -> Array:
        return self.allocate(belief, rng) > 0


@compiled
def _deal(z: Array, leaders: Array, lists: Array, length: int) -> tuple[Array, Array]:
    runs, systems = np.empty(lists.sum(), np.int64), np.full((lists.sum(), length), -1)
    further = len(z)
    for run in range(len(z)):
        runs[run], systems[run, 0] = run, leaders[run]
        if lists[run] == 1:
            _keep_nearest(z[run], systems[run, 1:])
            continue
        order = np.argsort(z[run])
        for turn in range(lists[run]):
            row = run if turn == 0 else further
            further += turn > 0
            runs[row], systems[row, 0] = run, leaders[run]
            systems[row, 1:] = order[turn :: lists[run]][: length - 1]
    return runs, systems


@compiled
def _keep_nearest(z: Array, nearest: Array) -> None:
    """Fill `nearest` with the rivals of least z, in order, by insertion."""
    filled = 0
    for system in range(len(z)):
        if z[system] == np.inf or (filled == len(nearest) and z[system] >= z[nearest[-1]]):
            continue
        place = min(filled, len(nearest) - 1)
        while place > 0 and z[nearest[place - 1]] > z[system]:
            nearest[place] = nearest[place - 1]
            place -= 1
        nearest[place] = system
        filled = min(filled + 1, len(nearest))
