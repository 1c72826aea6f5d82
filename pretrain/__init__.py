"""Training. Each name is imported on first use, since most of them need torch."""

from typing import Any

from rsenv.base.naming import LazyClass

_HOMES = {
    "FeatureNames": "agents.networks.value",
    "ValueNetwork": "agents.networks.modules",
    "load_network": "workbench.pretraining",
    "pretrain": "workbench.pretraining",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rsenv.pretrain' has no attribute {name!r}")
    return LazyClass(f"rsenv.{_HOMES[name]}:{name}", "").load()
