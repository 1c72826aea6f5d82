"""Equal allocation."""

from dataclasses import dataclass

import numpy as np

from rsenv.core import Allocator, Array, Belief, Decisions, Goal, Method, Spec


@dataclass(frozen=True)
class Equal(Allocator):
    """Samples the contender that has had least.

    On a fixed budget with an inner decision it is the uniform baseline of Si and Zheng (2022), wherever the
    problem supplies the step size or the solver that this needs.
    """

    def fit(self, spec: Spec, goal: Goal) -> Method:
        space = spec.argument
        if isinstance(space, Decisions) and goal.fixed_budget and (space.tuning.step or space.solver):
            from rsenv.agents.procedures.seo import Uniform

            return Uniform().fit(spec, goal)
        return super().fit(spec, goal)

    def scores(self, belief: Belief, rng: np.random.Generator) -> Array:
        return -belief.count.astype(float)
