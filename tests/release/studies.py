"""The calls that wrote the stored journals, and that must go on opening them. Never change one."""

from typing import NamedTuple

from rsenv.inputs import InputData

SEED = 20
SYSTEMS = [0.0, 1.0, 2.0]  # the last is the best, by more than any tolerance below
DAYS = [1 + (at * 7 % 11 - 5) / 10 for at in range(44)]


def plain(system, rng):
    return system + 1.5 * rng.normal()


def negated(system, rng):
    return -plain(system, rng)


def coin(system, rng):
    return float(rng.random() < 0.1 + 0.4 * system)


def partly_shared(system, rng):
    return system + rng.normal() + 1.2 * rng.normal(size=3)[int(system)]


def hill(system, x, rng):
    return system - (x - 1) ** 2 + 0.5 * rng.normal(size=3)[int(system)]


def sloped(system, x, rng):
    return hill(system, x, rng), -2 * (x - 1) + 0.5 * rng.normal()


def fed(system, inputs, rng):
    return system * inputs + rng.normal(size=3)[int(system)]


def observe(rng):
    return 1 + 0.5 * rng.normal()


class Call(NamedTuple):
    """`earlier` holds the options that differed in a first call, whose goal this one raised."""

    simulate: object
    options: dict
    earlier: dict | None = None


def call(simulate, earlier=None, **options):
    return Call(simulate, {"tolerance": 0.5} | options, earlier)


# Defaults are left unsaid, as users leave them: a journal must outlive a change of default.
CALLS = {
    "plain": call(plain),
    "minimize": call(negated, maximize=False, costs=[1, 2, 3]),
    "range": call(coin, output_range=(0, 1), tolerance=0.3),
    "posterior": call(plain, guarantee="posterior", confidence=0.9999, tolerance=0.1),
    "crn": call(partly_shared, crn=True),
    "kn": call(plain, agent="kn"),
    "budget": call(plain, tolerance=None, confidence=None, budget=90),
    "workers": call(plain, workers=4),
    "workers-crn": call(partly_shared, workers=4, crn=True),
    "raised": call(plain, {"confidence": 0.95, "budget": 40}, confidence=0.99, budget=5000),
    "raised-workers": call(
        plain, {"confidence": 0.95, "budget": 40}, confidence=0.99, budget=5000, workers=4
    ),
    "inner-gradient": call(sloped, bounds=(0, 3), gradient=True, tolerance=0.9),
    "inner-unstated": call(sloped, bounds=(0, 3), tolerance=0.9),
    "inner-crn": call(hill, bounds=(0, 3), gradient=False, crn=True, tolerance=0.9),
    "inner-values": call(hill, bounds=(0, 3), guarantee="posterior"),
    "data-stream": call(fed, data=InputData(observe, cost=2), crn=True),
    "data-fixed": call(fed, data=DAYS),
}
