"""A training run, and the file beside its checkpoint from which the same call resumes."""

import glob
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from rsenv.agents.networks.checkpoint import Checkpoint, read_checkpoint, under, write_checkpoint
from rsenv.agents.networks.learned import is_released
from rsenv.errors import UsageError
from rsenv.pretrain.rounds import Figures, Recipe
from rsenv.pretrain.threads import one_thread

_SUFFIX = ".progress.safetensors"
_SETTINGS_SINCE_0_1 = ", correlation=0.0, crn=None"  # of the normal problems, which older progress files lack
_FOR_PLAYING = ("features", "appraises", "graph")  # of a card


@dataclass
class _Progress:
    kept: Checkpoint | None
    rounds: list[Figures] = field(default_factory=list)
    best: float | None = None  # the loss of `kept`, once it is known
    trained: int = 0  # the rounds that this recipe has played


def train_in_rounds(
    recipe: Recipe,
    path: Path,
    start: Checkpoint | None,
    record: Figures,
    report: Callable[[Figures], None],
    parts: Sequence[str] = (),
) -> Figures:
    """Keep the best networks at `path`. Returns their card, which holds the `record`."""
    plan, identity = recipe.plan, f"{recipe.agent} {recipe.plan!r}"
    at = _resumed(recipe, path, start, identity)
    is_trained = start is not None and not (recipe.agent == "learned" and is_released(start))

    def write_kept() -> Figures:
        assert at.kept is not None
        rounds = {"measure": recipe.measure, "rounds": at.rounds}
        card = {"agent": recipe.agent, "seed": plan.seed} | record | rounds
        card |= {"cpu_seconds": round(sum(each["seconds"] for each in at.rounds))} | _for_playing(at.kept)
        write_checkpoint(
            path, at.kept.tensors, card := card | ({"parts": dict.fromkeys(parts, rounds)} if parts else {})
        )
        return card

    with one_thread():
        for number in range(at.rounds[-1]["round"] if at.rounds else 0, plan.rounds):
            started = recipe.cpu_seconds()
            if at.kept is not None and at.best is None:
                at.best = recipe.start_from(at.kept)
                at.rounds = at.rounds or [{"round": 0, "loss": at.best, "kept": True, "seconds": 0}]
            figures, loss = recipe.play_round(number, at.kept, is_trained, not at.trained), recipe.evaluate()
            if better := at.best is None or loss < at.best:
                at.kept, at.best = Checkpoint(recipe.weights(), recipe.card()), loss
            seconds, at.trained = round(recipe.cpu_seconds() - started, 1), at.trained + 1
            at.rounds.append({"round": number + 1, "loss": loss, "kept": better, "seconds": seconds})
            assert at.kept is not None
            state = recipe.state() | {f"kept.{name}": each for name, each in at.kept.tensors.items()}
            card = {"agent": "progress", "plan": identity, "rounds": at.rounds, "best": at.best}
            write_checkpoint(path.with_suffix(_SUFFIX), state, card | _for_playing(at.kept))
            write_kept()
            report(at.rounds[-1] | figures)
    return write_kept()  # a kill may have come between the two writes of the last round


def _for_playing(kept: Checkpoint) -> Figures:
    return {key: kept.card[key] for key in _FOR_PLAYING if key in kept.card}


def _resumed(recipe: Recipe, path: Path, start: Checkpoint | None, identity: str) -> _Progress:
    """Releases 0.1 and 0.2 kept a file for each network of `learned`. Those networks become the teacher."""
    own, of_parts = path.with_suffix(_SUFFIX), path.parent.glob(f"{glob.escape(path.stem)}.*{_SUFFIX}")
    stored = {each: read_checkpoint(each) for each in (own, *sorted(of_parts)) if each.exists()}
    if own in stored and stored[own].card.get("plan") in (
        identity,
        identity.replace(_SETTINGS_SINCE_0_1, ""),
    ):
        recipe.load_state((it := stored[own]).tensors)
        rounds, kept = it.card["rounds"], Checkpoint(under("kept", it.tensors), it.card)
        return _Progress(kept, rounds, it.card.get("best", min(each["loss"] for each in rounds)), 1)
    tensors, rounds, ending = (
        dict(start.tensors if start else {}),
        [],
        identity[identity.rindex(", rounds=") :],
    )
    for file, (its, card) in stored.items():
        if card["version"] == 1 and recipe.agent == "learned" and str(card.get("plan")).endswith(ending):
            tensors, rounds = tensors | under("kept", its), max(rounds, card["rounds"], key=len)
        elif file == own:
            raise UsageError(f"{file} is from a run with other settings: choose another --out")
    if not rounds and path.exists():
        raise UsageError(f"{path} exists already: choose another --out")
    return _Progress(Checkpoint(tensors, {}), rounds) if rounds else _Progress(start)
