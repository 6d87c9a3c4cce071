"""The agent that train.py trains, as a strategy: chargebed run street.yaml --strategy learned.py,icic"""

from pathlib import Path

import numpy as np

from chargebed.gym import Agent

WEIGHTS = Path(__file__).resolve().with_name("weights.txt")


def shares(weights, seen):
    """Every charger's rate is the same weighted sum of five features."""
    features = [
        np.ones_like(seen["max_kw"]),
        seen["drawn_kw"] / seen["max_kw"],
        seen["load_spare"],
        seen["needed_kwh"] / (seen["max_kw"] * np.maximum(seen["hours_left"], 0.1)),
        np.full_like(seen["max_kw"], seen["price_per_kwh"][0] / seen["price_per_kwh"].min() - 1),
    ]
    return np.clip(weights @ np.array(features), 0, 1)


class Learned(Agent):
    def on_start(self):
        self.weights = np.loadtxt(WEIGHTS)

    def act(self, observation):
        return shares(self.weights, observation)


LEARNED = Learned.strategy("learned")
