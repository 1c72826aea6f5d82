"""The value of sampling a system, by rollouts drawn from the posterior (Zhou and Peng 2024)."""

import numpy as np

from rsenv.core import Allocator, Array, Belief, pick

# The shares of the horizon that a rollout's steps take. The action's own is large: a good base policy would
# undo a small one, and all actions would look alike.
STEP_SHARES = (0.5, 0.125, 0.125, 0.125, 0.125)


def usual_horizon(belief: Belief) -> Array:
    """(B,) how far to look ahead: as much as the leader and its nearest rival have had, budget allowing."""
    effort = belief.effort
    pair = pick(effort, belief.leader) + pick(effort, belief.z.argmin(axis=1))
    return np.minimum(pair, np.maximum(belief.remaining, 1.0))


def action_values(
    belief: Belief, actions: Array, horizon: Array, base: Allocator, rollouts: int, rng: np.random.Generator
) -> Array:
    """(B, A) the chance of a good selection after `horizon` (B,) more effort, begun on each of `actions`.

    The effort is spent in steps, all but the first where `base` says. Values differ by far less than
    the noise of one rollout, so a rollout is scored by its posterior, all actions meet the same shocks, and
    each shock also comes with its sign reversed.
    """
    (runs, systems), width, pairs = belief.mean.shape, actions.shape[1], (rollouts + 1) // 2
    shocks = rng.standard_normal((runs, pairs, systems, len(STEP_SHARES)))
    shocks = np.concatenate([shocks, -shocks], axis=1)
    run, action, rollout = np.indices((runs, width, 2 * pairs)).reshape(3, -1)
    state, system = belief.take(run), actions[run, action]
    state.remaining = horizon[run].astype(float)
    visits, rows = np.zeros(state.mean.shape, dtype=np.int64), np.arange(len(run))
    for step, share in enumerate(STEP_SHARES):
        if step:
            system = base.allocate(state, rng).argmax(axis=1)
        block = share * horizon[run] / pick(state.price, system)
        state = state.imagine(system, block, shocks[run, rollout, system, pick(visits, system)])
        visits[rows, system] += 1
    return state.chance_good().reshape(runs, width, -1).mean(axis=2)
