"""Which staffing plan gives a walk-in clinic the cheapest day? A discrete-event model in SimPy.

Patients see a nurse, and most then see a doctor. A day costs its wages plus a price on waiting.

    python examples/clinic.py
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np
import simpy

import rsenv

OPEN_MINUTES = 480
MINUTES_BETWEEN_ARRIVALS = 6.0
NURSE_MINUTES, DOCTOR_MINUTES = 9.0, 17.0
SHARE_SEEING_A_DOCTOR = 0.7
NURSE_WAGE, DOCTOR_WAGE = 220.0, 480.0
COST_PER_MINUTE_WAITED = 0.5


class Plan(NamedTuple):
    nurses: int
    doctors: int


PLANS = [Plan(nurses, doctors) for nurses in (2, 3, 4) for doctors in (2, 3, 4)]


def simulate(plan: Plan, rng: np.random.Generator) -> float:
    """The cost of one day. Everyone who arrives before closing is seen."""
    clinic = simpy.Environment()
    nurses, doctors = simpy.Resource(clinic, plan.nurses), simpy.Resource(clinic, plan.doctors)
    waits = []

    def visit(staff: simpy.Resource, minutes: float) -> Generator:
        joined = clinic.now
        with staff.request() as turn:
            yield turn
            waits.append(clinic.now - joined)
            yield clinic.timeout(minutes)

    def patient() -> Generator:
        # All of a patient's needs are drawn on arrival, so that plans can share random numbers.
        with_nurse, with_doctor = rng.gamma(3, NURSE_MINUTES / 3), rng.gamma(2, DOCTOR_MINUTES / 2)
        needs_doctor = rng.random() < SHARE_SEEING_A_DOCTOR
        yield from visit(nurses, with_nurse)
        if needs_doctor:
            yield from visit(doctors, with_doctor)

    def door() -> Generator:
        while clinic.now + (pause := rng.exponential(MINUTES_BETWEEN_ARRIVALS)) < OPEN_MINUTES:
            yield clinic.timeout(pause)
            clinic.process(patient())

    clinic.process(door())
    clinic.run()
    return plan.nurses * NURSE_WAGE + plan.doctors * DOCTOR_WAGE + COST_PER_MINUTE_WAITED * sum(waits)


if __name__ == "__main__":
    result = rsenv.select(simulate, PLANS, tolerance=10, maximize=False, seed=1)
    print(
        f"{result.best}: within 10 of the cheapest, {result.guarantee} after {result.samples} simulated days"
    )
