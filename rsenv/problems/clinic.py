"""The staff of a walk-in clinic. `examples/clinic.py` is the same model in SimPy."""

import math
from dataclasses import dataclass

import numpy as np

from rsenv.core import Array, compiled
from rsenv.problems.simulation import Simulation
from rsenv.problems.streams import uniform

_PLANS = np.array([(nurses, doctors) for nurses in (2, 3, 4) for doctors in (2, 3, 4)])
# The mean cost of each plan, from `benchmarks/clinic_reference.py`; ±0.2 for the best two, and ±0.6 at most.
_COSTS = (2549.00, 2262.14, 2655.90, 2611.46, 2270.16, 2644.82, 2810.99, 2464.44, 2836.18)
_OPEN_MINUTES, _MINUTES_BETWEEN_ARRIVALS = 480.0, 6.0
_NURSE_MINUTES, _DOCTOR_MINUTES, _SHARE_SEEING_A_DOCTOR = 9.0, 17.0, 0.7
_NURSE_WAGE, _DOCTOR_WAGE, _COST_PER_MINUTE_WAITED = 220.0, 480.0, 0.5
_MOST_PATIENTS = 256  # 80 are expected
_DRAWS_PER_PATIENT = 7


@compiled
def gamma(state: Array, first_draw: int, shape: int, mean: float) -> float:
    product = 1.0
    for draw in range(first_draw, first_draw + shape):
        product *= uniform(state, draw)
    return -math.log(product) * mean / shape


@compiled
def serve(free: Array, arrival: float, minutes: float) -> float:
    """Give a patient the server that is free soonest. Returns the wait."""
    server = free.argmin()
    start = max(free[server], arrival)
    free[server] = start + minutes
    return start - arrival


@compiled
def _daily_costs(plans: Array, states: Array) -> Array:
    costs, reaches, needs = np.empty(len(states)), np.empty(_MOST_PATIENTS), np.empty(_MOST_PATIENTS)
    for day, state in enumerate(states):
        nurses, doctors = np.zeros(plans[day, 0]), np.zeros(plans[day, 1])
        now, waited, referred = 0.0, 0.0, 0
        for draw in range(0, _MOST_PATIENTS * _DRAWS_PER_PATIENT, _DRAWS_PER_PATIENT):
            now += gamma(state, draw, 1, _MINUTES_BETWEEN_ARRIVALS)
            if now >= _OPEN_MINUTES:
                break
            minutes = gamma(state, draw + 1, 3, _NURSE_MINUTES)
            wait = serve(nurses, now, minutes)
            waited += wait
            if uniform(state, draw + 4) < _SHARE_SEEING_A_DOCTOR:
                reaches[referred] = now + wait + minutes
                needs[referred] = gamma(state, draw + 5, 2, _DOCTOR_MINUTES)
                referred += 1
        for patient in np.argsort(reaches[:referred]):
            waited += serve(doctors, reaches[patient], needs[patient])
        wages = _NURSE_WAGE * len(nurses) + _DOCTOR_WAGE * len(doctors)
        costs[day] = wages + _COST_PER_MINUTE_WAITED * waited
    return costs


@dataclass(frozen=True)
class Clinic(Simulation):
    """Two to four nurses, and two to four doctors. A replication is a day's wages and waiting, negated.

    Patients arrive at random for eight hours. Each sees a nurse, and 70% then see a doctor.
    """

    tolerance = 10.0
    pace = 3_000
    factor_names = ("nurses", "doctors")

    def designs(self) -> Array:
        return _PLANS

    def outputs(self, designs: Array, states: Array) -> Array:
        return -_daily_costs(designs, states)

    def true_values(self) -> Array:
        return -np.array(_COSTS)
