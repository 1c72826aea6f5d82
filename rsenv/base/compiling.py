"""Loops that numba compiles, and the notice that it is doing so."""

import logging
import multiprocessing
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event


class _Notice(event.Listener):
    """Speaks once in a process, and only if the cache has no compiled copy of one of our own loops."""

    def __init__(self) -> None:
        self.is_due = multiprocessing.parent_process() is None  # workers would all say the same

    def on_start(self, happening: event.Event) -> None:
        if self.is_due and str(happening.data["dispatcher"].py_func.__module__).startswith("rsenv."):
            self.is_due = False
            logging.getLogger("rsenv").warning(
                "rsenv is compiling for this machine; later runs start sooner."
            )

    def on_end(self, happening: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that divides as numpy does. It is cached on disk, if any place for that can be written."""
    try:
        return numba.njit(function, cache=True, error_model="numpy")
    except RuntimeError:
        return numba.njit(function, error_model="numpy")
