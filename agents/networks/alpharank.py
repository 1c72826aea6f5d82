"""AlphaRank (Zhou and Peng 2024): a network that has learnt the values which rollouts would give."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from rsenv.agent import FORECAST
from rsenv.agents.allocators.lookahead import STEP_SHARES, usual_horizon
from rsenv.agents.networks.set_network import Shortlists
from rsenv.agents.networks.shortlists import Shortlisting, shortlists
from rsenv.core import Agent, Allocation, Array, Belief, Evidence, fill_workers
from rsenv.errors import whole_number

_ADVANTAGE_SCALE = 0.05  # brings the network's targets near 1; the shipped weights depend on it


def look_ahead(belief: Belief, horizon: Array, divide: bool = False) -> Shortlists:
    blocks = STEP_SHARES[0] * horizon[:, None] / belief.price
    return shortlists(belief, np.zeros(len(horizon)), horizon, blocks, divide)


def present_log_odds(belief: Belief) -> Array:
    """(B,) of a good selection now. The network's level is what the horizon adds to it."""
    return logit(belief.chance_good().clip(1e-6, 1 - 1e-6))


def advantage_unit(belief: Belief, horizon: Array, log_odds: Array) -> Array:
    """(B,) about how much the values of a state's actions differ: the unit of the network's advantages."""
    share = horizon / usual_horizon(replace(belief, remaining=np.full(len(horizon), np.inf)))
    return _ADVANTAGE_SCALE * np.sqrt(np.minimum(share, 1.0) * expit(log_odds) * expit(-log_odds))


@dataclass(frozen=True)
class AlphaRank(Shortlisting):
    """Samples the system of highest value. `horizon` is the look-ahead H of the paper's stopping rule."""

    name = "alpharank"
    usual_strictness = None

    horizon: int = 10

    def __post_init__(self) -> None:
        whole_number("horizon", self.horizon, 1)

    def look(self, belief: Belief) -> Shortlists:
        return look_ahead(belief, usual_horizon(belief), divide=True)

    def values(self, belief: Belief, horizon: Array) -> Array:
        """(B, M) the predicted PCS after sampling each shortlisted system and going on for `horizon`."""
        advantages, state = self.network.read(look_ahead(belief, horizon))
        advantages[np.isinf(advantages)] = np.nan
        advantages -= np.nanmean(advantages, axis=1, keepdims=True)
        now = present_log_odds(belief)
        unit = advantage_unit(belief, horizon, now)
        return (expit(now + state[:, 0])[:, None] + unit[:, None] * advantages).clip(0, 1)

    def forecast(self, belief: Belief) -> Array:
        return np.nanmax(self.values(belief.race, np.maximum(belief.remaining, 1e-9)), axis=1)

    def on_average(self, strictness: float) -> Agent:
        return _UntilAllValuesPass(self)


@dataclass(frozen=True)
class _UntilAllValuesPass(Agent):
    """The paper's rule: once the smallest value reaches the confidence, spend the horizon and stop."""

    any_question = needs_cap = True

    allocator: AlphaRank

    @property
    def promise(self) -> str:
        return "average"

    def decide(self, evidence: Evidence, rng: np.random.Generator) -> Allocation:
        belief, goal = evidence.belief(), evidence.goal
        horizon = self.allocator.horizon * float(belief.price.mean())
        end = evidence.note("alpharank.end")  # what will have been spent at the stop; 0 until that is known
        values = self.allocator.values(belief, np.full(evidence.runs, horizon))
        passed = (end == 0) & (np.nanmin(values, axis=1) >= 1 - goal.alpha)
        evidence.note(FORECAST)[end == 0] = np.nanmax(values[end == 0], axis=1)
        end[passed] = evidence.spent[passed] + horizon
        left = np.where(end > evidence.spent, end - evidence.spent, np.inf)
        counts = fill_workers(self.allocator, replace(belief, remaining=left), goal.workers, rng)
        counts = np.minimum(counts, np.ceil(left[:, None] / belief.price)).astype(np.int64)
        stop = (end > 0) & (evidence.spent >= end) & evidence.settled(belief)
        return replace(evidence.allocation(counts, belief), stop=stop, choice=belief.leader)
