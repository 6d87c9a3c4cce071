"""Trains the five weights of learned.py by the cross-entropy method, and tests them on other days."""

from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
from learned import WEIGHTS, shares

import chargebed.gym  # noqa: F401

GENERATIONS, CANDIDATES, KEPT = 8, 16, 4
FIRST_TRAINING_SEED, TEST_SEEDS = 100, range(1, 11)


def play(env, act, seed):
    """The return of an episode, and its row of summary.csv."""
    observation, _ = env.reset(seed=seed)
    total, ended = 0.0, False
    while not ended:
        observation, reward, ended, _, info = env.step(act(observation))
        total += reward
    return total, info["summary"]


def train(env, generations=GENERATIONS, candidates=CANDIDATES):
    random = np.random.default_rng(0)
    mean, spread = np.zeros(5), np.ones(5)
    for generation in range(generations):
        drawn = random.normal(mean, spread, (candidates, 5))
        # All meet the same day, so that luck does not rank them.
        seed = FIRST_TRAINING_SEED + generation
        returns = np.array([play(env, partial(shares, weights), seed)[0] for weights in drawn])
        best = drawn[np.argsort(-returns, kind="stable")[:KEPT]]
        mean, spread = best.mean(axis=0), best.std(axis=0) + 0.3 / (1 + generation)
        print(f"Generation {generation + 1}: median return {np.median(returns):.1f}", flush=True)
    return mean.round(4)


def compare(env, weights, seeds=TEST_SEEDS):
    env.action_space.seed(0)
    agents = {
        "Trained": partial(shares, weights),
        "Random": lambda _: env.action_space.sample(),
        "Always full rate": lambda _: env.action_space.high,
    }
    print(
        "| Agent | Mean return | Lowest return | Violation slots | Unmet, kWh | Cost, € |\n"
        + "|---" * 6
        + "|"
    )
    for name, act in agents.items():
        returns, rows = zip(*(play(env, act, seed) for seed in seeds), strict=True)
        means = [
            np.mean([row[column] for row in rows]) for column in ("violation_slots", "unmet_kwh", "cost")
        ]
        print(f"| {name} |", *(f"{value:.1f} |" for value in (np.mean(returns), min(returns), *means)))


if __name__ == "__main__":
    env = gymnasium.make("chargebed/Street-v0", scenario=Path(__file__).with_name("street.yaml"))
    weights = train(env)
    np.savetxt(WEIGHTS, weights, fmt="%.4f")
    compare(env, weights)
