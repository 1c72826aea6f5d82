"""Several problems for one environment, and the families of random problems that we train on."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rsenv.errors import UsageError, known_name, positive_number
from rsenv.problems import PROBLEMS, make_problem
from rsenv.problems.base import Problem
from rsenv.problems.random_landscapes import RandomLandscapes
from rsenv.problems.random_normal import RandomNormal
from rsenv.problems.random_outputs import RandomOutputs
from rsenv.problems.surfaces import Surfaces

FAMILY_SIZE = 48
# Each draws a problem. In a mixture, a family is the problems of its first FAMILY_SIZE seeds.
FAMILIES: dict[str, Callable[[np.random.Generator], Problem]] = {
    "normal-family": RandomNormal.at_random,
    "plain-family": RandomOutputs.at_random,
    "decision-family": RandomLandscapes.at_random,
    "surface-family": Surfaces.at_random,
}


@dataclass(frozen=True)
class Mixture:
    """Each episode draws one of the `problems`, with chances `weights`."""

    problems: tuple[Problem, ...]
    weights: tuple[float, ...]


def mixture(problems: Sequence[Any] | str, weights: Sequence[float] | None = None) -> Mixture:
    """Problems of any sizes and kinds, to be the `problem` of one environment, or of `train`.

    Args:
        problems: each is a problem or its name; a dict of its `"problem"` and its settings; another mixture;
            or a family that our networks train on: "normal-family", "plain-family", "decision-family" or
            "surface-family".
        weights: their shares of the episodes; equal by default.

    Example:
        >>> mixed = rsenv.mixture(["slippage", {"problem": "normal", "systems": 30}], weights=[3, 1])
        >>> envs = gymnasium.make_vec("rsenv/FixedPrecision-v0", 8, problem=mixed, observation="candidates")
        >>> envs.reset(seed=0)[1]["action_mask"].shape
        (8, 17)
    """
    listed = list(problems) if isinstance(problems, list | tuple) else [problems]
    if not listed:
        raise UsageError("a mixture needs at least one problem")
    shares = [1.0] * len(listed) if weights is None else np.atleast_1d(np.array(weights, object)).tolist()
    if len(shares) != len(listed):
        raise UsageError(f"a mixture of {len(listed)} problems needs as many weights, not {len(shares)}")
    if not (total := sum(positive_number("a weight", each, or_zero=True) for each in shares)):
        raise UsageError("at least one weight of a mixture must be above zero")
    parts = [(_as_mixture(each), share / total) for each, share in zip(listed, shares, strict=True)]
    members = tuple(each for part, _ in parts for each in part.problems)
    return Mixture(members, tuple(share * each for part, share in parts for each in part.weights))


def _as_mixture(problem: Any) -> Mixture:
    if isinstance(problem, Mixture):
        return problem
    if isinstance(problem, str) and known_name("problem", problem, [*PROBLEMS, *FAMILIES]) in FAMILIES:
        seeds = map(np.random.default_rng, range(FAMILY_SIZE))
        return Mixture(tuple(map(FAMILIES[problem], seeds)), (1 / FAMILY_SIZE,) * FAMILY_SIZE)
    settings = dict(problem) if isinstance(problem, Mapping) else {"problem": problem}
    return Mixture((make_problem(settings.pop("problem", "normal"), **settings),), (1.0,))
