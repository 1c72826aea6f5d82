"""A network over the environments' observations that treats all arms alike, so it fits any number."""

import torch
from torch import Tensor, nn

from rsenv.base.batch import Array

USUAL_SHARED = 3  # the numbers that follow the rows of "features"
_EMPTY_ROW = -20.0  # added to its score
_ARMS_AT_ONCE = 8192  # keeps the activations in the processor's cache


class ArmEncoder(nn.Module):
    """Observations (B, size) -> a code for each arm (B, arms, hidden), and their summary (B, hidden)."""

    def __init__(self, arm_features: int, hidden: int, shared: int = USUAL_SHARED) -> None:
        super().__init__()
        self.arm_features = arm_features
        self.own, self.shared = nn.Linear(arm_features, hidden), nn.Linear(shared, hidden)
        self.deeper = nn.Sequential(nn.ReLU(), nn.Linear(hidden, hidden), nn.ReLU())
        self.summary = nn.Sequential(nn.Linear(2 * hidden, hidden), nn.ReLU())

    def rows(self, observations: Tensor) -> Tensor:
        return observations[:, : -self.shared.in_features].unflatten(1, (-1, self.arm_features))

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        is_centred = self.shared.in_features > USUAL_SHARED  # as the candidates are; "features" lie in [0, 1]
        spread = observations if is_centred else 4 * observations - 2
        shared = self.shared(spread[:, None, -self.shared.in_features :])
        codes = self.deeper(self.own(self.rows(spread)) + shared)
        return codes, self.summary(torch.cat([codes.max(dim=1).values, codes.mean(dim=1)], dim=1))


class PolicyNetwork(nn.Module):
    """Observations (B, size) -> (B, arms + 1) logits or action values. Permuting the arms permutes them."""

    def __init__(self, arm_features: int, hidden: int, shared: int = USUAL_SHARED) -> None:
        super().__init__()
        self.encoder = ArmEncoder(arm_features, hidden, shared)
        self.own, self.context = nn.Linear(hidden, hidden), nn.Linear(hidden, hidden, bias=False)
        self.sample, self.stop = nn.Linear(hidden, 1), nn.Linear(hidden, 1)
        # With candidates, the shared numbers also reach the score of stopping directly.
        self.direct = nn.Linear(shared, 1) if shared > USUAL_SHARED else None

    def forward(self, observations: Tensor) -> Tensor:
        codes, summary = self.encoder(observations)
        mixed = torch.relu(self.own(codes) + self.context(summary)[:, None])
        is_empty = ~self.encoder.rows(observations).any(dim=2)
        stop = self.stop(summary)
        if self.direct is not None:
            stop = stop + self.direct(observations[:, -self.direct.in_features :])
        return torch.cat([self.sample(mixed)[..., 0] + _EMPTY_ROW * is_empty, stop], dim=1)

    @torch.inference_mode()
    def scores(self, observations: Array) -> Array:
        """`forward`, for playing."""
        rows = max(_ARMS_AT_ONCE * self.encoder.arm_features // observations.shape[1], 1)
        pieces = torch.from_numpy(observations).to(self.stop.bias.device).split(rows)
        return torch.cat([self(piece) for piece in pieces]).cpu().numpy()
