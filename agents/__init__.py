"""The shipped procedures, by name. Each class is imported on first use."""

from typing import Any

from rsenv.base.naming import LazyClass

_WHERE = {
    "equal": ("allocators.equal:Equal", "the same effort for every system"),
    "ocba": ("allocators.ocba:OCBA", "optimal computing budget allocation (Chen et al. 2000)"),
    "kg": ("allocators.kg:KnowledgeGradient", "the knowledge gradient (Frazier et al. 2008)"),
    "aoap": ("allocators.aoap:AOAP", "one-step look-ahead on the least z-score (Peng et al. 2018)"),
    "top-two": ("allocators.top_two:TopTwo", "the leader or its nearest rival, kept in balance"),
    "ttts": ("allocators.ttts:TopTwoThompson", "top-two Thompson sampling (Russo 2016)"),
    "track-and-stop": ("allocators.tracking:TrackAndStop", "D-tracking (Garivier and Kaufmann 2016)"),
    "surface": (
        "allocators.surface:SurfaceSearch",
        "one model over the systems' factors, with no first stage",
    ),
    "boundary": ("allocators.boundary:Boundary", "a tuned falling threshold for the average promise"),
    "kn": ("procedures.kn:KN", "fully sequential elimination (Kim and Nelson 2001)"),
    "rinott": ("procedures.rinott:Rinott", "two stages (Rinott 1978)"),
    "lucb": ("procedures.lucb:LUCB", "KL-LUCB (Kaufmann and Kalyanakrishnan 2013)"),
    "iz-free": ("procedures.iz_free:IZFree", "elimination with no indifference zone (Fan et al. 2016)"),
    "biz": ("procedures.biz:BIZ", "the Bayes-inspired indifference zone procedure (Frazier 2014)"),
    "successive-halving": ("procedures.halving:SuccessiveHalving", "for a budget (Karnin et al. 2013)"),
    "gsp": ("procedures.gsp:GSP", "screening in batches, for many systems (Ni et al. 2017)"),
    "kt": ("procedures.kt:KT", "a knockout tournament of KN (Zhong and Hong 2022)"),
    "ak": ("procedures.ak:AK", "the best under constraints (Andradóttir and Kim 2010)"),
    "kim": ("procedures.kn_variants:Kim", "comparison with a baseline (Kim 2005)"),
    "kn-relative": (
        "procedures.kn_variants:RelativeKN",
        "KN with its zone a share of the best first-stage mean",
    ),
    "ocba-m": ("allocators.ocba_m:OCBAm", "OCBA for the top few (Chen et al. 2008)"),
    "rollout": ("allocators.rollout:Rollout", "rollouts from the posterior at every step; slow"),
    "alpharank": ("networks.alpharank:AlphaRank", "the pretrained network of Zhou and Peng (2024)"),
    "learned": ("networks.learned:Learned", "our network, which weighs error against cost"),
    "seo": ("procedures.seo:SEO", "sequential halving with inner optimisation (Si and Zheng 2022)"),
    "ocba-grid": ("procedures.ocba_grid:OCBAGrid", "OCBA on a grid of decisions"),
    "pruning": ("procedures.pruning:Pruning", "multi-stage pruning (Wang, Kim and Zhou 2024)"),
    "se-iu": ("procedures.se_iu:SEIU", "elimination under input uncertainty (Wu and Zhou 2019)"),
    "se-iu-pairwise": ("procedures.se_iu_pairwise:SEIUPairwise", "the same with paired bounds"),
}
AGENTS = {name: LazyClass(f"rsenv.agents.{path}", summary) for name, (path, summary) in _WHERE.items()}
_CLASSES = {entry.path.split(":")[1]: entry for entry in AGENTS.values()}


def __getattr__(name: str) -> Any:
    if name not in _CLASSES:
        raise AttributeError(f"module 'rsenv.agents' has no attribute {name!r}")
    return _CLASSES[name].load()


def __dir__() -> list[str]:
    return list(_CLASSES)
