"""A study with common random numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rsenv.allocation import Calls
from rsenv.batch import Array
from rsenv.errors import UsageError
from rsenv.evidence import Evidence
from rsenv.naming import settings_of
from rsenv.paired import PairedEvidence, PairedSpec
from rsenv.spec import Spec
from rsenv.workbench.setups.base import Setup, interval_alpha


class PairedSetup(Setup):
    @classmethod
    def create(cls, systems: Sequence[Any], spec: Spec, sign: float) -> "PairedSetup":
        if spec.prior is not None:
            raise UsageError("a prior describes independent outputs, so a study takes prior or crn, not both")
        return cls(systems, PairedSpec(**settings_of(spec)), sign)

    def stream(self, calls: Calls, index: int, replication: int) -> tuple[int, ...]:
        return (replication,)

    def contenders(self, evidence: Evidence, best: int, lower: Array, upper: Array) -> Array:
        assert isinstance(evidence, PairedEvidence)
        return ~(evidence.leads_over(np.array([best]), interval_alpha(evidence.goal))[0] < 0)
