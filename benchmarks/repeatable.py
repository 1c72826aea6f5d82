"""Gives each replication the same output whatever a rule asks for, so that small gains show in tuning."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from scipy.special import ndtri

import rsenv
from rsenv.pretrain.planner.noise import serial_numbers
from rsenv.problems.streams import draw_keys, state_of, uniform


@dataclass
class _Repeatable(rsenv.Instances):
    inner: rsenv.Instances
    keys: np.ndarray  # (B, K)
    made: np.ndarray  # (B, K) calls

    def simulate(self, calls, rng):
        number = serial_numbers(self.made, calls.run, calls.arm).astype(np.uint64)
        noise = ndtri(uniform(state_of(self.keys[calls.run, calls.arm], number), 0))
        return self.inner.simulate(calls, SimpleNamespace(standard_normal=lambda size: noise))

    def optima(self):
        return self.inner.optima()

    def blank(self, spec, goal):
        return self.inner.blank(spec, goal)

    def chance_good(self, evidence, choice):
        return self.inner.chance_good(evidence, choice)


@dataclass(frozen=True)
class Repeatable(rsenv.Problem):
    problem: rsenv.Problem

    @property
    def spec(self):
        return self.problem.spec

    def draw(self, runs, rng):
        inner, shape = self.problem.draw(runs, rng), (runs, self.spec.systems)
        return _Repeatable(inner, draw_keys(np.prod(shape), rng).reshape(shape), np.zeros(shape, np.int64))
