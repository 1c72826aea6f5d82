"""From a SimPy function to a trained policy beside KN: PYTHONPATH=. time python benchmarks/ten_lines.py"""

import rsenv
from examples.clinic import PLANS, simulate
from rsenv.pretrain.sb3.training import train

terms = {"tolerance": 10, "maximize": False, "shuffle": True, "workers": 2}
train(rsenv.problem_from(simulate, PLANS, seed=1, **terms), "runs/clinic.safetensors", minutes=2)
held_out = rsenv.problem_from(simulate, PLANS, seed=2, **terms)
print(rsenv.compare(held_out, ["runs/clinic.safetensors", "kn"], runs=1000, workers=2))
