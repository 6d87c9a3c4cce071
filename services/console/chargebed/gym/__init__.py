"""Importing this registers the Gymnasium environment `chargebed/Street-v0`. See docs/own-strategy.md."""

try:
    import gymnasium
except ModuleNotFoundError as error:
    error.add_note("chargebed.gym needs the extra `gym`: pip install 'chargebed[gym]'")
    raise

from chargebed.gym.agent import Agent
from chargebed.gym.environment import StreetEnv
from chargebed.gym.reward import Effects, default_reward

__all__ = ["Agent", "Effects", "StreetEnv", "default_reward"]

gymnasium.register("chargebed/Street-v0", entry_point="chargebed.gym:StreetEnv")
