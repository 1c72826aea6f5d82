"""Which system has the largest value?"""

from dataclasses import dataclass

from rsenv.base.batch import Array
from rsenv.estimates.base import Estimator, Pairs
from rsenv.estimates.belief import Belief
from rsenv.questions.base import Question


@dataclass(frozen=True)
class Best(Question):
    sought = "the best"

    def belief(self, estimator: Estimator) -> Belief:
        return estimator.belief()

    def pairs(self, answer: Array, systems: int) -> Pairs:
        # A bad selection understates the lead of the one true best over one of the K − 1 others.
        return Pairs(answer, sign=1, ahead=1, behind=systems - 1)

    def loss(self, optima: Array, value: Array) -> Array:
        return optima.max(axis=1) - value
