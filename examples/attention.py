"""Pretrain your own value network, and put it on the leaderboard. It takes about ten minutes."""

import torch
from torch import nn

import rsenv
from rsenv.pretrain import FeatureNames, pretrain


class Attention(nn.Module):
    """The candidates attend to each other, and to one more token that stands for the whole run."""

    def __init__(self, width=32):
        super().__init__()
        names = FeatureNames()
        self.row, self.run = nn.Linear(len(names.rows), width), nn.Linear(len(names.shared), width)
        self.mix = nn.TransformerEncoderLayer(width, 2, 2 * width, 0.0, batch_first=True, norm_first=True)
        self.by_row, self.by_run = nn.Linear(width, 1), nn.Linear(width, 2)

    def forward(self, rows, shared, mask):
        run = self.run(shared)[:, None]
        tokens = torch.cat([run, self.row(rows) + run], dim=1).relu()
        tokens = self.mix(tokens, src_key_padding_mask=nn.functional.pad(~mask, (1, 0)))
        good, going_on = self.by_run(tokens[:, 0]).unbind(dim=1)
        scores = self.by_row(tokens[:, 1:])[..., 0].masked_fill(~mask, -1e4)
        return good, going_on[:, None] + scores - scores.amax(dim=1, keepdim=True)


if __name__ == "__main__":
    pretrain(network=Attention, out="attention.safetensors", report=print)
    print(rsenv.suite(["attention.safetensors", "equal"], track="free", quick=True))
