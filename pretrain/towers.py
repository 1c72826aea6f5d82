"""Training the permutation-equivariant networks with torch."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from rsenv.agents.networks.checkpoint import under
from rsenv.agents.networks.features import Shortlists
from rsenv.agents.networks.set_network import Operations, SetWeights, forward, layer_shapes
from rsenv.base.batch import Array
from rsenv.pretrain.rounds import Plan, Recipe

_ROWS_AT_ONCE = 4096  # keeps a pass inside the processor's cache
_WIDTH = 64


class SetNetwork(nn.Module):
    """`SetWeights`, in a form that has gradients."""

    def __init__(self) -> None:
        super().__init__()
        self._layers = {name: nn.Linear(*shape) for name, shape in layer_shapes(_WIDTH).items()}
        self._registered = nn.ModuleList(self._layers.values())

    def forward(self, features: Tensor, present: Tensor) -> tuple[Tensor, Tensor]:
        operations = Operations(lambda name, given: self._layers[name](given), nn.functional.silu, torch.cat)
        return forward(operations, features, present[:, 1:].float())

    @torch.inference_mode()
    def read(self, lists: Shortlists) -> tuple[Array, Array]:
        device, present = next(self.parameters()).device, lists.systems >= 0
        step = _ROWS_AT_ONCE // present.shape[1]
        pieces = (torch.from_numpy(each).to(device).split(step) for each in (lists.features, present))
        by_system, by_state = zip(*map(self.forward, *pieces), strict=True)
        scores = np.where(present, torch.cat(by_system).cpu().numpy(), -np.inf)
        return scores.astype(float), torch.cat(by_state).cpu().numpy().astype(float)

    def tensors(self, prefix: str) -> dict[str, Array]:
        return {f"{prefix}.{name}": each.detach().cpu().numpy().copy() for name, each in self._named()}

    @torch.no_grad()
    def load(self, tensors: dict[str, Array], prefix: str) -> None:
        SetWeights.from_tensors(tensors, prefix)  # which says if they are damaged
        for name, each in self._named():
            each.copy_(torch.tensor(tensors[f"{prefix}.{name}"]))

    def _named(self) -> Iterator[tuple[str, Tensor]]:
        for name, layer in self._layers.items():
            yield from layer.named_parameters(prefix=name)


class TowerRecipe(Recipe):
    """Its `towers` are such networks, and it improves them by gradient descent."""

    part = "policy"
    towers: ClassVar[tuple[str, ...]]
    rate: ClassVar[float]

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(plan.seed)
            self.networks = {tower: SetNetwork().to(self.device) for tower in self.towers}
        parameters = [each for network in self.networks.values() for each in network.parameters()]
        self.optimiser = torch.optim.Adam(parameters, self.rate, betas=(0.9, 0.99), fused=True)

    def pace(self, share: float) -> None:
        self.optimiser.param_groups[0]["lr"] = self.rate * share

    def descend(self, loss: Tensor) -> None:
        self.optimiser.zero_grad()
        loss.backward()
        for network in self.networks.values():
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0, foreach=True)
        self.optimiser.step()

    def tensor(self, array: Array) -> Tensor:
        return torch.from_numpy(array.astype(np.float32) if array.dtype == float else array).to(self.device)

    def weights(self) -> dict[str, Array]:
        return {name: it for tower, net in self.networks.items() for name, it in net.tensors(tower).items()}

    def start_from(self, tensors: dict[str, Array]) -> bool:
        for tower, network in self.networks.items():
            network.load(tensors, tower)
        return True

    def state(self) -> dict[str, Array]:
        moments = self.optimiser.state_dict()["state"]
        flat = {f"adam.{at}.{name}": each for at, entry in moments.items() for name, each in entry.items()}
        return self.weights() | {name: each.cpu().numpy().copy() for name, each in flat.items()}

    def load_state(self, tensors: dict[str, Array]) -> None:
        self.start_from(tensors)
        moments: dict[int, dict[str, Tensor]] = {}
        for key, each in under("adam", tensors).items():
            at, name = key.split(".")
            moments.setdefault(int(at), {})[name] = torch.tensor(each.item() if name == "step" else each)
        self.optimiser.load_state_dict(self.optimiser.state_dict() | {"state": moments})
