"""The figures of docs/results/plain.md: classical procedures against other programs; the certified rule."""

from dataclasses import dataclass

import numpy as np
from harness import cases, compare, for_cards, run_sections, sized, verdict

import rsenv
from rsenv.problems.normal import NormalInstances

SEED = 20_001
# Problem, settings, runs, and by agent the samples of the unpublished program that the page describes.
REFERENCES = (
    ("normal", {"confidence": 0.9}, 50_000, {"rinott": 1967, "kn": 379}),
    ("normal", {}, 50_000, {"rinott": 2726, "kn": 513, "boundary": 130}),
    ("normal", {"systems": 20}, 20_000, {"rinott": 18_640, "kn": 1997, "boundary": 468}),
    ("normal", {"prior_variance": 0.5}, 50_000, {"rinott": 2726, "kn": 292}),
    # That program achieved more than 95% here, so we calibrate to the same PCS.
    ("normal", {"prior_variance": 0.5, "confidence": 0.957}, 50_000, {"boundary": 60}),
    ("slippage", {}, 20_000, {"kn": 325}),
)


@dataclass(frozen=True)
class JustOutside(rsenv.Problem):
    """The first system is ahead of all the others by a hair more than a tolerance of 0.5."""

    deviations: tuple[float, ...]
    known_variance: bool

    @property
    def spec(self) -> rsenv.Spec:
        return rsenv.Spec(systems=len(self.deviations))

    def draw(self, runs: int, rng: np.random.Generator) -> NormalInstances:
        deviations = np.tile(np.array(self.deviations, dtype=float), (runs, 1))
        means = np.zeros(deviations.shape)
        means[:, 0] = 0.5001
        return NormalInstances(means, deviations, self.known_variance)


def figures(score) -> str:
    return f"{score.samples:,.1f} ± {score.samples_se:.1f} samples, PCS {score.pcs:.4f} ± {score.pcs_se:.4f}"


def note_in_card(case: str, comparison) -> None:
    for score in comparison.results:
        kept = {
            name: round(getattr(score, name), 5)
            for name in ("runs", "samples", "samples_se", "pcs", "pcs_se")
        }
        for_cards["alpharank"][case][score.agent] = kept | {"seed": SEED}


def references() -> None:
    """KN and Rinott within 2% of the reference, `boundary` within 3%."""
    for problem, settings, runs, expected in cases(REFERENCES):
        for score in compare(problem, list(expected), runs=runs, seed=SEED, **settings).results:
            off = score.samples / expected[score.agent] - 1
            met = abs(off) <= (0.03 if score.agent == "boundary" else 0.02)
            print(
                f"{problem} {settings} {score.agent}: {figures(score)}; {off:+.1%} {verdict(met)}", flush=True
            )


def published() -> None:
    """KN of the package sim-tools against ours, on `normal`."""
    from peer import one_run

    rng, runs = np.random.default_rng(SEED), sized(10_000)
    np.random.seed(SEED)  # noqa: NPY002  its models draw from the global generator
    found = [one_run(rng) for _ in range(runs)]
    (samples, pcs), errors = np.mean(found, axis=0), np.std(found, axis=0) / np.sqrt(runs)
    print(f"sim-tools: {samples:,.1f} ± {errors[0]:.1f} samples, PCS {pcs:.4f} ± {errors[1]:.4f}")
    print(f"ours: {figures(compare('normal', ['kn'], runs=50_000, seed=SEED)['kn'])}")


def alpharank() -> None:
    """PCS 0.95 with half of KN's samples; at a budget of 100, as good as OCBA, its first base policy."""
    scores = compare("normal", ["alpharank", "kn"], runs=40_000, seed=SEED)
    note_in_card("normal, 95%", scores)
    network, share = scores["alpharank"], scores["alpharank"].samples / scores["kn"].samples
    met = network.pcs >= 0.95 and share <= 0.5
    print(f"{figures(network)}, {network.capped:.1%} capped; {share:.3f} of KN's {verdict(met)}")
    scores = compare("normal", ["alpharank", "ocba"], budget=100, runs=300_000, seed=SEED)
    note_in_card("normal, budget 100", scores)
    for score in scores.results:
        print(f"{score.agent}: {figures(score)}")
    print(verdict(scores["alpharank"].pcs >= scores["ocba"].pcs))


def certified() -> None:
    """At least 95% good on hard instances; at most 0.65 of KN's samples, or 1 with estimated variances."""
    options = {"guarantee": "certified", "seed": SEED}
    for known in (True, False):
        hard = {
            "slippage": ("slippage", {"known_variance": known, "tolerance": 0.25}),
            "just outside": (JustOutside((1,) * 10, known), {"tolerance": 0.5}),
            "noisy best": (JustOutside((3,) + (0.3,) * 9, known), {"tolerance": 0.5}),
            "noisy rivals": (JustOutside((0.3, 3, 0.3, 3), known), {"tolerance": 0.5}),
        }
        for name, (problem, settings) in hard.items():
            (score,) = compare(problem, ["top-two"], runs=3000, **options, **settings).results
            print(f"{name}, known {known}: {score.pgs:.4f} good {verdict(score.pgs >= 0.95)}")
        settings = {"systems": 20, "tolerance": 0.05, "known_variance": known}
        kn, *ours = compare("normal", ["kn", "top-two", "learned"], runs=5000, **options, **settings).results
        for score in ours:
            share = score.samples / kn.samples
            met = share <= (0.65 if known else 1.0) and score.pgs >= 0.95
            print(
                f"20 systems, known {known}, {score.agent}: {figures(score)}, {score.pgs:.4f} good; "
                f"{share:.3f} of KN's {verdict(met)}",
                flush=True,
            )


if __name__ == "__main__":
    run_sections(__doc__, references, published, alpharank, certified)
