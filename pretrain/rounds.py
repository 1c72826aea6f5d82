"""Pretraining in rounds: improve a network by rollouts, evaluate it, and keep it if it is better."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from rsenv.agents.networks.checkpoint import read_checkpoint, under, write_checkpoint
from rsenv.base.batch import Array
from rsenv.errors import UsageError
from rsenv.pretrain.threads import one_thread
from rsenv.problems.scoring import Generators, Purpose

Figures = dict[str, Any]
Rounds = list[tuple[Callable[[], Figures], int]]  # what plays a part's next round, and how many are left

_LAST_RATE_SHARE = 0.03
_SETTINGS_SINCE_0_1 = ", correlation=0.0, crn=None"  # of the normal problems, which older progress files lack


@dataclass(frozen=True)
class Plan:
    """`size` scales the rollouts of a round. `start` is a checkpoint to go on from, or None for scratch."""

    groups: Sequence[Any]  # where episodes come from
    rounds: int
    size: float
    seed: int
    start: Path | None = None

    def rng(self, purpose: Purpose, part: int = 0) -> np.random.Generator:
        return Generators.of(self.seed, purpose, part).agent


class Recipe(ABC):
    """How one part of an agent's checkpoint improves in a round, and how it is judged."""

    agent: ClassVar[str]
    part: str
    measure: str  # what `evaluate` returns; lower is better

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    @abstractmethod
    def improve(self, number: int, kept: dict[str, Array], rng: np.random.Generator) -> dict[str, float]:
        """Round `number`, from 0. `kept` holds the best weights so far, if any. Returns figures to log."""

    @abstractmethod
    def evaluate(self) -> float:
        """The loss of the present networks, always on the same validation episodes."""

    def loss_to_beat(self) -> float | None:
        """That of what would play in this part's place, if anything would."""
        return None

    @abstractmethod
    def pace(self, share: float) -> None:
        """Take steps of this share of the full size."""

    @abstractmethod
    def weights(self) -> dict[str, Array]: ...

    @abstractmethod
    def start_from(self, tensors: dict[str, Array]) -> bool:
        """Take a checkpoint's weights. Returns false if it has none for this part."""

    @abstractmethod
    def state(self) -> dict[str, Array]:
        """All that the next round depends on."""

    @abstractmethod
    def load_state(self, tensors: dict[str, Array]) -> None: ...


@dataclass(frozen=True)
class _Progress:
    """A part's file beside the checkpoint. Calling it plays the next round, in any process."""

    kind: type[Recipe]
    plan: Plan
    path: Path

    @property
    def identity(self) -> str:
        return f"{self.kind.agent} {self.plan!r}"

    def stored(self) -> tuple[dict[str, Array], list[Figures]]:
        if not self.path.exists():
            return {}, []
        tensors, card = read_checkpoint(self.path)
        if card.get("plan") not in (self.identity, self.identity.replace(_SETTINGS_SINCE_0_1, "")):
            raise UsageError(f"{self.path} is from a run with other settings: choose another --out")
        return tensors, card["rounds"]

    def __call__(self) -> Figures:
        with one_thread():
            return self._play()

    def _play(self) -> Figures:
        started, plan, recipe = time.process_time(), self.plan, self.kind(self.plan)
        tensors, history = self.stored()
        kept, number = under("kept", tensors), _done(history)
        if history:
            recipe.load_state(tensors)
        elif plan.start is not None and recipe.start_from(read_checkpoint(plan.start).tensors):
            kept, history = (
                recipe.weights(),
                [{"round": 0, "loss": recipe.evaluate(), "kept": True, "seconds": 0}],
            )
        elif (loss := recipe.loss_to_beat()) is not None:
            history = [{"round": 0, "loss": loss, "kept": False, "seconds": 0}]
        cooling = (1 + np.cos(np.pi * number / max(plan.rounds - 1, 1))) / 2
        is_trained = bool(history) and history[0]["round"] == 0 and history[0]["kept"]
        recipe.pace((0.2 if is_trained else 1.0) * max(float(cooling), _LAST_RATE_SHARE))
        figures = recipe.improve(number, kept, plan.rng(Purpose.TRAINING, number + 1))
        loss = recipe.evaluate()
        better = loss < min((each["loss"] for each in history), default=np.inf)
        kept, seconds = recipe.weights() if better else kept, round(time.process_time() - started, 1)
        history.append({"round": number + 1, "loss": loss, "kept": bool(better), "seconds": seconds})
        state = recipe.state() | {f"kept.{name}": each for name, each in kept.items()}
        write_checkpoint(self.path, state, {"agent": "progress", "plan": self.identity, "rounds": history})
        return {"part": recipe.part} | history[-1] | figures


def _in_turn(rounds: Rounds) -> Iterable[Figures]:
    return (play() for play, left in rounds for _ in range(left))


def pretrain(
    recipes: Sequence[Recipe],
    path: Path,
    command: str,
    report: Callable[[Figures], None],
    run: Callable[[Rounds], Iterable[Figures]] = _in_turn,
    rest: dict[str, Array] | None = None,
) -> None:
    """Play the recipes' rounds, keeping the best networks at `path`, with the `rest` for any other parts.

    Progress is stored beside it after every round, and the same call resumes from there exactly. The parts
    are independent, so `run` may play their rounds side by side.
    """
    parts = [_Progress(type(each), each.plan, path.with_suffix(_suffix(each.part))) for each in recipes]
    if path.exists() and not any(each.path.exists() for each in parts):
        raise UsageError(f"{path} exists already: choose another --out")

    def write_kept() -> None:
        tensors, records = dict(rest or {}), dict[str, Figures]()
        for recipe, (stored, history) in zip(recipes, map(_Progress.stored, parts), strict=True):
            if kept := under("kept", stored):
                tensors = {
                    name: it for name, it in tensors.items() if not name.startswith(f"{recipe.part}.")
                } | kept
            records[recipe.part] = {"measure": recipe.measure, "rounds": history}
        seconds = sum(each["seconds"] for record in records.values() for each in record["rounds"])
        card = {
            "agent": recipes[0].agent,
            "command": command,
            "seed": recipes[0].plan.seed,
            "cpu_seconds": round(seconds),
        }
        card |= records.pop("policy", {}) | ({"parts": records} if records else {})
        write_checkpoint(path, tensors, card)

    for figures in run([(each, each.plan.rounds - _done(each.stored()[1])) for each in parts]):
        write_kept()
        report(figures)
    write_kept()  # a kill may have come between the two writes of the last round


def _done(history: list[Figures]) -> int:
    return history[-1]["round"] if history else 0


def _suffix(part: str) -> str:
    return ".progress.safetensors" if part == "policy" else f".{part}.progress.safetensors"
