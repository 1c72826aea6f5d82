import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch
from safetensors.numpy import save_file

import rsenv
from rsenv.agents import AlphaRank, Equal, Learned
from rsenv.agents.allocators.lookahead import action_values
from rsenv.agents.networks.checkpoint import SHIPPED, read_checkpoint, write_checkpoint
from rsenv.envs.standing import FEATURES
from rsenv.models.belief import Belief
from rsenv.pretrain.alpharank import SetNetwork


def belief_of(mean, variance):
    mean, variance = np.array([mean], float), np.array([variance], float)
    ones = np.ones(mean.shape)
    count = np.round(1 / variance).astype(int)
    return Belief(
        mean, variance, ones * np.inf, ones, count, ones, ones > 0, np.zeros(1), np.full(1, np.inf), 10
    )


def test_the_network_is_equivariant_and_ignores_absent_rows():
    torch.manual_seed(0)
    network, features, present = SetNetwork(), torch.randn(3, 6, FEATURES), torch.ones(3, 6, dtype=torch.bool)
    scores, state = network(features, present)
    order = [0, 4, 2, 5, 1, 3]
    padded = torch.cat([features[:, order], torch.randn(3, 2, FEATURES)], dim=1)
    other_scores, other_state = network(padded, torch.arange(8).expand(3, 8) < 6)
    assert torch.allclose(other_scores[:, :6], scores[:, order], atol=1e-5)
    assert torch.allclose(other_state, state, atol=1e-5)


def test_rollouts_of_tied_systems_match_the_closed_form():
    # Equal allocation gives the other system the second half of the horizon.
    belief, rng = belief_of([0, 0], [0.1, 0.1]), np.random.default_rng(0)
    values = action_values(belief, np.array([[0, 1]]), np.array([25.0]), Equal(), 20_000, rng)
    learnt, left = 0.2 - 2 / 22.5, 2 / 22.5
    assert values == pytest.approx(0.5 + np.arctan(np.sqrt(learnt / left)) / np.pi, abs=0.004)


def test_alpharanks_values_are_close_to_its_own_rollouts():
    belief, horizon, network = belief_of([0.5, 0.3, -0.2], [0.05, 0.1, 0.1]), np.array([30.0]), AlphaRank()
    rolled = action_values(belief, np.array([[0, 1, 2]]), horizon, network, 2000, np.random.default_rng(0))
    assert network.values(belief, horizon) == pytest.approx(rolled, abs=0.015)


def test_alpharank_keeps_its_confidence_with_far_fewer_samples_than_kn():
    scores = rsenv.compare("normal", ["alpharank", "kn"], runs=3000)
    assert scores["alpharank"].pcs > 0.95 - 2 * scores["alpharank"].pcs_se
    assert scores["alpharank"].samples < 0.55 * scores["kn"].samples


def test_a_dearer_sample_buys_less_accuracy_with_fewer_samples():
    dear, cheap = rsenv.compare("normal", [Learned().on_average(each) for each in (4, 7)], runs=2000).results
    assert dear.samples < 100 < 150 < cheap.samples < 320
    assert 0.86 < dear.pcs < 0.94 < 0.955 < cheap.pcs


def test_the_chance_of_a_good_stop_is_reliable():
    comparison = rsenv.compare("normal", ["learned", "ocba"], budget=100, runs=4000)
    assert {each.agent for each in comparison.reliability} == {"learned"}
    assert len(comparison.reliability) > 5
    assert all(
        abs(each.predicted - each.observed) < 0.02 + 3 * each.observed_se for each in comparison.reliability
    )
    assert "reliability" in comparison.figures()


def test_a_great_crowd_is_sampled_many_systems_at_a_time():
    means, variances = np.random.default_rng(0).normal(0, 0.1, 5000), np.full(5000, 0.1)
    crowd = belief_of(np.r_[0.5, means], np.r_[0.001, variances])
    counts = Learned().allocate(replace(crowd, remaining=np.array([1e5])), np.random.default_rng(0))
    assert (counts > 0).sum() > 20


@pytest.mark.parametrize("name", ["alpharank", "learned"])
def test_shipped_checkpoints_are_small_and_carry_their_card(name):
    path = SHIPPED / f"{name}.safetensors"
    card = read_checkpoint(path).card
    assert path.stat().st_size < 2_000_000
    assert card == json.loads(path.with_suffix(".json").read_text())
    assert card["command"].startswith("rsenv pretrain")
    assert card.keys() >= {"seed", "cpu_seconds", "rounds", "evaluation"}


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[-100] ^= 1
    path.write_bytes(content)


def rewrite(path, **changes):
    tensors, card = read_checkpoint(path)
    save_file(tensors, path, metadata={"card": json.dumps(card | changes)})


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "damaged"),
        (lambda path: path.write_bytes(b""), "damaged"),
        (flip_a_bit, "checksum"),
        (lambda path: path.unlink(), "no checkpoint file"),
        (lambda path: save_file({"a": np.zeros(2)}, path), "not an rsenv checkpoint"),
        (lambda path: rewrite(path, version=99), "format version 99"),
        (lambda path: write_checkpoint(path, {"policy.x": np.zeros(2)}, {"agent": "learned"}), "do not fit"),
        (lambda path: rewrite(path, features={"rows": ["is_leader"], "shared": []}), "do not fit"),
        (lambda path: rewrite(path, features=3), "does not describe"),
    ],
)
def test_a_damaged_checkpoint_is_named(tmp_path, damage, message):
    path = tmp_path / "mine.safetensors"
    shutil.copy(SHIPPED / "learned.safetensors", path)
    damage(path)
    with pytest.raises(rsenv.UsageError, match=message):
        rsenv.compare("normal", [path], budget=60, runs=2)
