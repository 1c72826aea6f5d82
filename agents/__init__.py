"""The shipped procedures, by name. Each class is imported on first use."""

from typing import Any

from rsenv.naming import Entry

AGENTS = {
    "equal": Entry("rsenv.agents.equal:Equal", "the same effort for every system"),
    "ocba": Entry("rsenv.agents.ocba:OCBA", "optimal computing budget allocation (Chen et al. 2000)"),
    "kg": Entry("rsenv.agents.kg:KnowledgeGradient", "the knowledge gradient (Frazier et al. 2008)"),
    "aoap": Entry("rsenv.agents.aoap:AOAP", "one-step look-ahead on the least z-score (Peng et al. 2018)"),
    "top-two": Entry("rsenv.agents.top_two:TopTwo", "the leader or its nearest rival, kept in balance"),
    "boundary": Entry("rsenv.agents.boundary:Boundary", "a tuned falling threshold for the average promise"),
    "kn": Entry("rsenv.agents.kn:KN", "fully sequential elimination (Kim and Nelson 2001)"),
    "rinott": Entry("rsenv.agents.rinott:Rinott", "two stages (Rinott 1978)"),
    "rollout": Entry("rsenv.agents.rollout:Rollout", "rollouts from the posterior at every step; slow"),
    "alpharank": Entry("rsenv.agents.alpharank:AlphaRank", "the pretrained network of Zhou and Peng (2024)"),
    "learned": Entry("rsenv.agents.learned:Learned", "our network, which weighs error against cost"),
    "seo": Entry("rsenv.agents.seo:SEO", "sequential halving with inner optimisation (Si and Zheng 2022)"),
    "ocba-grid": Entry("rsenv.agents.ocba_grid:OCBAGrid", "OCBA on a grid of decisions"),
    "pruning": Entry("rsenv.agents.pruning:Pruning", "multi-stage pruning (Wang, Kim and Zhou 2024)"),
    "se-iu": Entry("rsenv.agents.se_iu:SEIU", "elimination under input uncertainty (Wu and Zhou 2019)"),
    "se-iu-pairwise": Entry("rsenv.agents.se_iu_pairwise:SEIUPairwise", "the same with paired bounds"),
}

_CLASSES = {entry.path.split(":")[1]: entry for entry in AGENTS.values()}


def __getattr__(name: str) -> Any:
    if name not in _CLASSES:
        raise AttributeError(f"module 'rsenv.agents' has no attribute {name!r}")
    return _CLASSES[name].load()


def __dir__() -> list[str]:
    return list(_CLASSES)
