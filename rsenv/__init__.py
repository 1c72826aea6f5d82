"""Find the best of several simulated systems with few runs, and know how sure the answer is."""

from importlib import import_module as _import_module
from pathlib import Path as _Path
from typing import TYPE_CHECKING, Any

import gymnasium as _gymnasium

if TYPE_CHECKING:
    from rsenv.agent import Agent, Allocator
    from rsenv.allocation import Allocation, Outputs
    from rsenv.envs.adapters import GymPolicy
    from rsenv.errors import SimulatorError, UsageError
    from rsenv.problems.base import Instances, Problem
    from rsenv.spec import Prior, Spec
    from rsenv.workbench.advice.advise import advise
    from rsenv.workbench.comparison import compare
    from rsenv.workbench.driving import actions
    from rsenv.workbench.selection import select
    from rsenv.workbench.simopt import from_simopt
    from rsenv.workbench.study import Study

__version__ = "0.1.0"

# In a checkout, agents/ and its siblings stand beside this package; a wheel has them inside it.
_root = _Path(__file__).resolve().parent.parent
if (_root / "pyproject.toml").is_file() and (_root / "workbench" / "cli.py").is_file():
    __path__.append(str(_root))

# Loaded on first use, so that importing rsenv loads neither torch, numba nor matplotlib.
_HOMES = {
    "Agent": "rsenv.agent",
    "Allocation": "rsenv.allocation",
    "Allocator": "rsenv.agent",
    "GymPolicy": "rsenv.envs.adapters",
    "Instances": "rsenv.problems.base",
    "Outputs": "rsenv.allocation",
    "Prior": "rsenv.spec",
    "Problem": "rsenv.problems.base",
    "SimulatorError": "rsenv.errors",
    "Spec": "rsenv.spec",
    "Study": "rsenv.workbench.study",
    "UsageError": "rsenv.errors",
    "actions": "rsenv.workbench.driving",
    "advise": "rsenv.workbench.advice.advise",
    "compare": "rsenv.workbench.comparison",
    "from_simopt": "rsenv.workbench.simopt",
    "select": "rsenv.workbench.selection",
}

__all__ = [
    "Agent",
    "Allocation",
    "Allocator",
    "GymPolicy",
    "Instances",
    "Outputs",
    "Prior",
    "Problem",
    "SimulatorError",
    "Spec",
    "Study",
    "UsageError",
    "actions",
    "advise",
    "compare",
    "from_simopt",
    "select",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rsenv' has no attribute {name!r}")
    return getattr(_import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__


for _name in ("FixedPrecision", "FixedBudget"):
    _gymnasium.register(
        f"rsenv/{_name}-v0",
        entry_point=f"rsenv.envs.single:{_name}Env",
        vector_entry_point=f"rsenv.envs.vector:{_name}VectorEnv",
    )
