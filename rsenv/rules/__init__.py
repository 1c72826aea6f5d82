"""Stopping rules: one for each promise."""

from rsenv.rules.base import Rule
from rsenv.rules.certified import Certified
from rsenv.rules.posterior import Posterior

GUARANTEES = ("certified", "posterior", "average")
# The rules that need no calibration, by their promise.
RULES: dict[str, Rule] = {rule.promise: rule for rule in (Certified(), Posterior())}
