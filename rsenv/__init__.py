"""Find the best of several simulated systems with few runs, and know how sure the answer is."""

# ruff: noqa: F401  (the imports tell type checkers of the names that are loaded on first use)

from importlib import import_module as _import_module
from pathlib import Path as _Path
from typing import TYPE_CHECKING, Any

import gymnasium as _gymnasium

from rsenv.base import VERSION as __version__

if TYPE_CHECKING:
    from rsenv.core import (
        Agent,
        Allocation,
        Allocator,
        Belief,
        Calls,
        Evidence,
        Goal,
        Outputs,
        Prior,
        Rule,
        Spec,
    )
    from rsenv.envs.adapters import GymPolicy
    from rsenv.errors import SimulatorError, UsageError
    from rsenv.inputs import InputData
    from rsenv.pretrain.sb3.training import train
    from rsenv.problems.base import Instances, Problem
    from rsenv.problems.lower_bound import lower_bound
    from rsenv.problems.mixtures import mixture
    from rsenv.proofs.betting import Betting
    from rsenv.questions.limits import at_least, at_most
    from rsenv.rules.certified import Certified
    from rsenv.workbench.advice.advise import advise
    from rsenv.workbench.compare.comparison import compare
    from rsenv.workbench.compare.driving import actions
    from rsenv.workbench.compare.sweeping import sweep
    from rsenv.workbench.executors.trial import Trial
    from rsenv.workbench.own_problem.making import problem_from
    from rsenv.workbench.results import Advice, Comparison, Result
    from rsenv.workbench.study.selection import select
    from rsenv.workbench.study.simopt import from_simopt
    from rsenv.workbench.study.study import Study
    from rsenv.workbench.study.systems import grid, named
    from rsenv.workbench.suite.running import suite

# In a checkout, agents/ and its siblings stand beside this package; a wheel has them inside it.
_root = _Path(__file__).resolve().parent.parent
if (_root / "pyproject.toml").is_file() and (_root / "workbench" / "assembly.py").is_file():
    __path__.append(str(_root))

# Loaded on first use, so that importing rsenv loads neither torch, numba nor matplotlib.
_NAMES_BY_MODULE = {
    "core": "Agent Allocation Allocator Belief Calls Evidence Goal Outputs Prior Rule Spec",
    "envs.adapters": "GymPolicy",
    "errors": "SimulatorError UsageError",
    "inputs": "InputData",
    "pretrain.sb3.training": "train",
    "problems.base": "Instances Problem",
    "problems.mixtures": "mixture",
    "problems.lower_bound": "lower_bound",
    "proofs.betting": "Betting",
    "questions.limits": "at_least at_most",
    "rules.certified": "Certified",
    "workbench.advice.advise": "advise",
    "workbench.compare.comparison": "compare",
    "workbench.compare.driving": "actions",
    "workbench.compare.sweeping": "sweep",
    "workbench.executors.trial": "Trial",
    "workbench.own_problem.making": "problem_from",
    "workbench.results": "Advice Comparison Result",
    "workbench.study.selection": "select",
    "workbench.study.simopt": "from_simopt",
    "workbench.study.study": "Study",
    "workbench.study.systems": "grid named",
    "workbench.suite.running": "suite",
}
_HOMES = {name: f"rsenv.{module}" for module, names in _NAMES_BY_MODULE.items() for name in names.split()}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rsenv' has no attribute {name!r}")
    return getattr(_import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__


for _name in ("FixedPrecision", "FixedBudget", "Task"):
    _gymnasium.register(
        f"rsenv/{_name}-v0",
        entry_point=f"rsenv.envs.single:{_name}Env",
        vector_entry_point=f"rsenv.envs.vector:{_name}VectorEnv",
    )
