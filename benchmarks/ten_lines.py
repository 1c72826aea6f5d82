"""From a SimPy function to a trained policy beside KN."""

from certificate_cases import clinic
from harness import ROOT, compare, kept, parser_for, sized

import rsenv
from rsenv.pretrain.sb3.training import train

if __name__ == "__main__":
    parser_for(__doc__).parse_args()
    (simulate, plans), policy = clinic(), kept(ROOT / "runs" / "clinic.safetensors")
    terms = {"tolerance": 10, "maximize": False, "shuffle": True} | sized(
        {"workers": 2}, {"replications": 10}
    )
    seen, held_out = (rsenv.problem_from(simulate, plans, seed=seed, **terms) for seed in (1, 2))
    train(seen, policy, **sized({"minutes": 2}, {"steps": 1, "budget": 100}))
    print(compare(held_out, [policy, "kn"], runs=1000, workers=sized(2, 1)))
