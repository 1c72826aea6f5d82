"""Equal allocation."""

from dataclasses import dataclass

import numpy as np

from rsenv.agent import Allocator, Method
from rsenv.batch import Array
from rsenv.belief import Belief
from rsenv.inner.spec import InnerSpec
from rsenv.spec import Goal, Spec


@dataclass(frozen=True)
class Equal(Allocator):
    """Samples the contender that has had least.

    On a fixed budget with an inner decision it is the uniform baseline of Si and Zheng (2022), wherever the
    problem supplies the step size or the solver that this needs.
    """

    def fit(self, spec: Spec, goal: Goal) -> Method:
        if isinstance(spec, InnerSpec) and goal.fixed_budget and (spec.tuning.step or spec.solver):
            from rsenv.agents.seo import Uniform

            return Uniform().fit(spec, goal)
        return super().fit(spec, goal)

    def scores(self, belief: Belief, rng: np.random.Generator) -> Array:
        return -belief.count.astype(float)
