"""A larger clinic, whose staff changes through the day."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from rsenv.core import Array, compiled
from rsenv.problems.clinic import gamma, serve
from rsenv.problems.simulation import Simulation
from rsenv.problems.streams import draw_keys, uniform

_PLANS = np.array(list(product(range(3, 10), range(5, 12), range(2, 9), range(7, 10))))
_SHIFT_MINUTES, _ARRIVALS_PER_MINUTE = 240.0, (0.42, 0.62, 0.34)
_NURSE_MINUTES, _DOCTOR_MINUTES, _SHARE_SEEING_A_DOCTOR = 10.0, 20.0, 0.7
_NURSE_WAGE, _DOCTOR_WAGE, _COST_PER_MINUTE_WAITED = 110.0, 720.0, 0.5
_MOST_PATIENTS, _DRAWS_PER_PATIENT = 512, 7  # 331 are expected
# The true costs come from so many common days, of all plans and then of the best so many.
_REFINEMENTS = ((len(_PLANS), 100), (200, 800), (30, 8000))


@compiled
def _daily_costs(plans: Array, states: Array) -> Array:
    costs, reaches, needs = np.empty(len(states)), np.empty(_MOST_PATIENTS), np.empty(_MOST_PATIENTS)
    for day, state in enumerate(states):
        nurses, doctors = np.zeros(plans[day, :3].max()), np.zeros(plans[day, 3])
        now, start, waited, referred, shift = 0.0, 0.0, 0.0, 0, 0
        for draw in range(0, _MOST_PATIENTS * _DRAWS_PER_PATIENT, _DRAWS_PER_PATIENT):
            due = -math.log(uniform(state, draw))
            while shift < 3 and now + due / _ARRIVALS_PER_MINUTE[shift] > (shift + 1) * _SHIFT_MINUTES:
                due -= ((shift + 1) * _SHIFT_MINUTES - now) * _ARRIVALS_PER_MINUTE[shift]
                now, shift = (shift + 1) * _SHIFT_MINUTES, shift + 1
            if shift == 3:
                break
            now += due / _ARRIVALS_PER_MINUTE[shift]
            for on_duty in range(min(int(max(now, start) / _SHIFT_MINUTES), 2), 3):  # the last shift stays on
                nurse = nurses[: plans[day, on_duty]].argmin()
                begins = max(now, start, nurses[nurse], on_duty * _SHIFT_MINUTES)
                if begins < (on_duty + 1) * _SHIFT_MINUTES:
                    break
            start, nurses[nurse] = begins, begins + gamma(state, draw + 1, 3, _NURSE_MINUTES)
            waited += start - now
            if uniform(state, draw + 4) < _SHARE_SEEING_A_DOCTOR:
                reaches[referred], needs[referred] = nurses[nurse], gamma(state, draw + 5, 2, _DOCTOR_MINUTES)
                referred += 1
        for patient in np.argsort(reaches[:referred]):
            waited += serve(doctors, reaches[patient], needs[patient])
        wages = _NURSE_WAGE * plans[day, :3].sum() + _DOCTOR_WAGE * len(doctors)
        costs[day] = wages + _COST_PER_MINUTE_WAITED * waited
    return costs


@cache
def _expected_costs() -> Array:
    """Each refinement measures the best plans again, and moves the others along with them."""
    costs, rng = np.zeros(len(_PLANS)), np.random.default_rng(1029)
    for plans, days in _REFINEMENTS:
        best, states = np.argsort(costs, kind="stable")[:plans], draw_keys(days, rng)
        again = (
            _daily_costs(_PLANS[best].repeat(days, axis=0), np.tile(states, plans))
            .reshape(plans, days)
            .mean(axis=1)
        )
        costs += (again - costs[best]).mean()
        costs[best] = again
    return costs


@dataclass(frozen=True)
class Shifts(Simulation):
    """The nurses of three shifts of four hours, and the doctors for the day: 1,029 plans.

    A replication is a day's wages and waiting, negated. The true costs are estimated from up to 8,000 days on
    fixed seeds, which takes some seconds; the gaps between the best plans are then known to within about 2.
    """

    tolerance = 20.0
    pace = 10_000
    factor_names = ("early", "middle", "late", "doctors")

    def designs(self) -> Array:
        return _PLANS

    def outputs(self, designs: Array, states: Array) -> Array:
        return -_daily_costs(designs, states)

    def true_values(self) -> Array:
        return -_expected_costs()
