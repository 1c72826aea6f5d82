"""A user's network as a list of torch's own operations, so that a checkpoint needs none of their code."""

import operator
from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import torch
from torch import nn

from rsenv.core import Array
from rsenv.errors import UsageError

_ARITHMETIC = ("getitem", "add", "sub", "mul", "floordiv")  # on sizes and on lists of outputs
_TOUCHING_FILES = ("from_file", "save")
_CONSTANTS = (torch.dtype, torch.layout, torch.memory_format)


class _Pair(nn.Module):
    def __init__(self, network: nn.Module) -> None:
        super().__init__()
        self.it = network

    def forward(self, rows: Any, shared: Any, mask: Any) -> tuple:
        return tuple(self.it(rows, shared, mask))


def graph_of(network: nn.Module, example: Sequence[Array]) -> dict[str, Any]:
    """In terms of JSON. Its `state` says which tensor of the network's `state_dict` each name stands for."""
    if isinstance(network, StoredGraph):
        return network.graph
    try:
        sizes = [{0: torch.export.Dim("runs", max=2**16)}] * len(example)
        program = torch.export.export(
            _Pair(deepcopy(network)).cpu().eval(), tuple(map(torch.tensor, example)), dynamic_shapes=sizes
        )
        nodes, signature = list(program.graph.nodes), program.graph_signature
        held = {each.arg.name: each.target for each in signature.input_specs if each.target}
        constants = {name: program.constants[it] for name, it in held.items() if it in program.constants}
        calls = [each for each in nodes if each.op == "call_function"]
        steps = [[it.name, _name_of(it.target), *_written([it.args, [*it.kwargs.items()]])] for it in calls]
        for step in steps:
            _operation(step[1])
        return {
            "inputs": list(signature.user_inputs),
            "state": {name: it.removeprefix("it.") for name, it in held.items() if name not in constants},
            "learned": [name for name, each in network.named_parameters() if each.requires_grad],
            "constants": {name: [each.tolist(), _written(each.dtype)] for name, each in constants.items()},
            "steps": steps,
            "outputs": list(signature.user_outputs),
        }
    except Exception as error:
        raise UsageError(
            f"{type(network).__name__} cannot be stored: its forward must pass torch.export, for any size of "
            f"batch and without a branch on a tensor's values. {' '.join(str(error).split()):.300}"
        ) from error


def _name_of(operation: Any) -> str:
    return str(operation) if hasattr(operation, "overloadpacket") else operation.__name__


def _written(argument: Any) -> Any:
    if isinstance(argument, list | tuple):
        return list(map(_written, argument))
    if isinstance(argument, torch.fx.Node):
        return {"node": argument.name}
    if isinstance(argument, _CONSTANTS):
        return {"torch": str(argument).removeprefix("torch.")}
    if isinstance(argument, float):  # JSON has no infinity
        return {"float": repr(argument)}
    return {"node": "device"} if isinstance(argument, torch.device) else argument


def _read(argument: Any, values: dict[str, Any]) -> Any:
    if isinstance(argument, list):
        return [_read(each, values) for each in argument]
    if not isinstance(argument, dict):
        return argument
    ((kind, name),) = argument.items()
    if kind == "torch" and isinstance(constant := getattr(torch, name), _CONSTANTS):
        return constant
    return float(name) if kind == "float" else values[name]


def _operation(name: str) -> Any:
    if name in _ARITHMETIC:
        return getattr(operator, name)
    space, _, rest = name.partition(".")
    function, _, overload = rest.partition(".")
    if space == "aten" and function not in _TOUCHING_FILES:
        found = getattr(getattr(torch.ops.aten, function, None), overload, None)
        if hasattr(found, "overloadpacket"):
            return found
    raise UsageError(f"{name} is not among the operations that a checkpoint may hold")


class StoredGraph(nn.Module):
    """Its `state_dict` has the names that the user's network had."""

    def __init__(self, graph: dict[str, Any], tensors: dict[str, Array]) -> None:
        super().__init__()
        self.graph = graph
        for path, each in tensors.items():
            (*parents, name), owner = path.split("."), nn.Module.get_submodule(self, "")
            for parent in parents:
                if not hasattr(owner, parent):
                    owner.add_module(parent, nn.Module())
                owner = owner.get_submodule(parent)
            owner.register_parameter(name, nn.Parameter(torch.tensor(each), path in graph["learned"]))

    def forward(self, *seen: torch.Tensor) -> list[torch.Tensor]:
        graph, device = self.graph, seen[0].device
        values: dict[str, Any] = dict(zip(graph["inputs"], seen, strict=True), device=device)
        values |= {name: self.get_parameter(path) for name, path in graph["state"].items()}
        for name, (numbers, kind) in graph["constants"].items():
            values[name] = torch.tensor(numbers, dtype=_read(kind, {}), device=device)
        for name, operation, arguments, options in graph["steps"]:
            values[name] = _operation(operation)(*_read(arguments, values), **dict(_read(options, values)))
        return [values[name] for name in graph["outputs"]]
