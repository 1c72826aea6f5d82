"""Pretraining a value network, from what a user names."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from copy import deepcopy
from os import PathLike
from pathlib import Path
from typing import Any

from torch import nn

from rsenv.agents.networks.checkpoint import SHIPPED, Checkpoint, checksum, read_checkpoint
from rsenv.agents.networks.learned import is_released
from rsenv.agents.networks.modules import ValueNetwork, check_network, network_of, tensors_of
from rsenv.errors import UsageError, known_name, positive_number, whole_number
from rsenv.pretrain.alpharank import AlphaRankRecipe
from rsenv.pretrain.exercises import Curriculum
from rsenv.pretrain.families import GENERAL, Group, ProblemFamily
from rsenv.pretrain.learned import ValueRecipe
from rsenv.pretrain.progress import train_in_rounds
from rsenv.pretrain.rounds import Plan, Recipe, seeded
from rsenv.problems.mixtures import mixture
from rsenv.workbench.assembly import load_object
from rsenv.workbench.executors.jobs import job_runner

# Rounds and their size. The full presets made the shipped weights.
_PRESETS = {
    "learned": {"quick": (4, 0.25), "full": (4, 2.25)},
    "alpharank": {"quick": (3, 0.4), "full": (4, 1.5)},
}
FilePath = str | PathLike[str]


def load_network(name: FilePath = "learned") -> Any:
    """The shipped value network, or that of a checkpoint, as a `torch.nn.Module`.

    Pass it to `pretrain` to train it further, or to `compare`, `suite` or `select` as an agent.
    """
    stored = _read(SHIPPED / "learned.safetensors" if name == "learned" else Path(name), "learned")
    if is_released(stored):
        raise UsageError(
            f"{name} is from before the value network: pretrain(start=...) makes one that imitates it"
        )
    return network_of(stored)


def pretrain(
    network: Any = None,
    problems: Any = None,
    out: FilePath = "learned.safetensors",
    *,
    preset: str = "quick",
    rounds: int | None = None,
    size: float | None = None,
    start: FilePath | None = None,
    parts: Sequence[str] | str = "policy",
    tolerance: float | None = None,
    confidence: float | None = None,
    seed: int = 0,
    workers: int | Executor = 1,
    agent: str = "learned",
    report: Callable[[dict[str, Any]], None] = lambda _: None,
    command: str | None = None,
) -> dict[str, Any]:
    """Train a value network by rollouts, as `rsenv pretrain` does, and return its checkpoint's card.

    Args:
        network: a `torch.nn.Module`, its class or "FILE.py:NAME"; a new `ValueNetwork` by default. A module
            is copied, and stays as it is.
        problems: a `mixture`, or anything that it takes. By default, the random families.
        out: the best network so far. Progress is stored beside it, and the same call resumes from there.
        preset: "quick" or "full". `rounds` and their `size` override it.
        start: "shipped" or a checkpoint, to go on from.
        parts: "policy" trains for every goal; a promise's name, for that alone.
        tolerance, confidence: of the `problems`. By default, their own tolerances and any confidence.
        workers: processes or an executor, such as Dask's, for the rollouts. They do not change the weights.
        agent: "alpharank" trains the paper's network instead.
        report: is given each round's figures.
        command: for the card.
    """
    presets, out = _PRESETS[known_name("agent to pretrain", agent, _PRESETS)], Path(out)
    usual_rounds, usual_size = presets[known_name("preset", preset, presets)]
    rounds = whole_number("rounds", usual_rounds if rounds is None else rounds, 1)
    terms = (
        rounds,
        positive_number("size", usual_size if size is None else size),
        whole_number("seed", seed, 0),
    )
    if out.suffix != ".safetensors":
        raise UsageError(f"out must end in .safetensors, not {out}")
    if problems is None and (tolerance, confidence) != (None, None):
        raise UsageError(
            "a tolerance and a confidence describe a problem: name one, as in `rsenv pretrain normal`"
        )
    if network is not None and (start is not None or agent != "learned"):
        raise UsageError(
            "start, and the agent alpharank, bring a network of their own: leave out the network"
        )
    named = tuple(dict.fromkeys(map(str.strip, parts.split(",") if isinstance(parts, str) else parts)))
    curriculum = Curriculum(None if problems is None else mixture(problems), named, tolerance, confidence)
    path = SHIPPED / f"{agent}.safetensors" if start == "shipped" else None if start is None else Path(start)
    stored = _read(path, agent) if path else None
    with job_runner(workers) as run:
        if agent == "alpharank":
            recipe: Recipe = AlphaRankRecipe(Plan(_groups(curriculum), *terms, path))
        else:
            module = _module(network_of(stored) if stored and not is_released(stored) else network, seed)
            stored, own = stored or getattr(module, "stored", None), tensors_of(module, "policy")
            if stored is not None and not is_released(stored):  # it may have been changed since it was loaded
                stored = Checkpoint(stored.tensors | own, stored.card)
            recipe = ValueRecipe(Plan((curriculum, checksum(own)), *terms, path), module, run)
        command = command or f"rsenv.pretrain.pretrain(network={type(recipe.networks['policy']).__name__})"
        return train_in_rounds(
            recipe, out, stored, {"command": command}, report, [it for it in named if it != "policy"]
        )


def _read(path: Path, agent: str) -> Checkpoint:
    if (stored := read_checkpoint(path)).card["agent"] != agent:
        raise UsageError(f"{path} holds weights for {stored.card['agent']!r}, not for {agent!r}")
    return stored


def _module(network: Any, seed: int) -> nn.Module:
    given = load_object(network) if isinstance(network, str) else ValueNetwork if network is None else network
    try:
        module = deepcopy(given) if isinstance(given, nn.Module) else seeded(given, seed)
    except TypeError as error:
        raise UsageError(
            f"network must be a torch module, or a class that takes no arguments: {error}"
        ) from error
    if not isinstance(module, nn.Module) or not any(each.requires_grad for each in module.parameters()):
        raise UsageError(f"network must be a torch module with weights to train, not {module!r:.80}")
    check_network(module)
    return module.train()


def _groups(curriculum: Curriculum) -> tuple[Group, ...]:
    for part in curriculum.parts:
        known_name("part of alpharank", part, ["policy"])
    if (mixed := curriculum.problems) is None:
        return GENERAL
    goals = (each.goal(0.95, None, tolerance=curriculum.tolerance) for each in mixed.problems)
    families = map(ProblemFamily, mixed.problems, (float(each.tolerance) for each in goals))
    return tuple(map(Group, families, mixed.weights))
