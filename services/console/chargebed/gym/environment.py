"""Gymnasium's interface around an episode."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Dict
from numpy.typing import ArrayLike

import chargebed
from chargebed.gym.agent import METERS, Observation
from chargebed.gym.reward import Effects, default_reward
from chargebed_core.errors import InputError
from chargebed_core.site import Site
from chargebed_core.strategies.strategy import Meter

if TYPE_CHECKING:
    from chargebed.gym.episode import Episode
    from chargebed.inputs.prepare import Inputs
    from chargebed.notebook.runs import Run

_SIGNED = ("hours", "price_per_kwh", "limit_spare", "limit_room_kw", "load_spare", "voltage_spare_pu")
# Gymnasium wants finite bounds, and nothing is ever clipped to them.
_LARGEST = float(np.finfo(np.float32).max)
# Days that `reset` draws by itself lie above the seeds that people type, and so test on.
_DRAWN_SEEDS = (2**32, 2**63)


class StreetEnv(gymnasium.Env[dict[str, Any], Any]):
    """A run in which the agent is the coordinator. A step is a tick, and an episode is the whole run.

    `scenario` and `overrides` are those of `chargebed.run`. `reward` turns a tick's `Effects` into a number.
    `meters` are those that report to the agent. `parameters` may set `expiry_ticks`, `fallback_kw` and
    `resend_ticks`.
    """

    def __init__(
        self,
        scenario: str | Path | None = None,
        overrides: Mapping[str, Any] | None = None,
        *,
        reward: Callable[[Effects], float] = default_reward,
        meters: Iterable[Meter] = METERS,
        parameters: Mapping[str, Any] | None = None,
        render_mode: None = None,
    ) -> None:
        # Every service that loads an agent's strategy file imports this module, and needs none of these.
        from chargebed.gym.episode import Trainee
        from chargebed.scenario.loading import load_scenario

        if render_mode is not None:
            raise InputError("This environment does not render. `save` gives an episode's figures.")
        if not callable(reward):
            raise InputError("reward must be a function that takes a tick's Effects and returns a number.")
        self._scenario, self._reward = load_scenario(scenario, overrides), reward
        self._strategy = Trainee.strategy("agent", meters=meters, parameters=parameters)
        self._inputs: Inputs | None = None
        self._episode: Episode | None = None
        self._ended: Episode | None = None
        self._has_drawn = False
        first = self._start({}).agent._observe()
        self.action_space = Box(0.0, 1.0, first["max_kw"].shape, np.float32)
        spaces: dict[str, gymnasium.Space[Any]] = {
            name: Box(-_LARGEST if name in _SIGNED else 0.0, _LARGEST, values.shape, np.float32)
            for name, values in first.items()
        }
        self.observation_space = Dict(spaces)
        self._shapes = {name: values.shape for name, values in first.items()}

    @property
    def site(self) -> Site:
        """What a controller is configured with in this episode. Its `chargers` are in the action's order."""
        return self._site

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Starts the run that the scenario gives with this `seed`.

        With no seed, the first episode has the scenario's, and later ones have seeds drawn from the last one
        given. `options={"overrides": {...}}` changes scenario keys for this episode alone.
        """
        if unknown := sorted((options or {}).keys() - {"overrides"}):
            raise InputError(
                f"reset has no option {unknown[0]}. Scenario keys go under the option overrides."
            )
        overrides = dict((options or {}).get("overrides") or {})
        if "seed" in overrides:
            raise InputError("Give the seed as reset(seed=...), not among the overrides.")
        if seed is None and not self._has_drawn:
            seed = self._scenario.seed
        super().reset(seed=seed)
        self._has_drawn, self._episode = True, None
        seed = int(self.np_random.integers(*_DRAWN_SEEDS)) if seed is None else seed
        episode = self._start(overrides | {"seed": seed})
        observation = episode.agent._observe()
        if {name: values.shape for name, values in observation.items()} != self._shapes:
            raise InputError("These overrides change the number of chargers or meters, and so the spaces.")
        self._episode = episode
        assert self._inputs
        return observation, {"seed": seed, "notes": self._inputs.notes}

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Sends the setpoints and runs a tick. After the last, `info["summary"]` is the row of summary.csv.

        A bad action raises `InputError` and changes nothing.
        """
        if (episode := self._episode) is None:
            raise gymnasium.error.ResetNeeded("No episode is under way. Call reset() first.")
        rates_kw = episode.agent._rates_kw(action)
        # A tick that fails or is interrupted half-way cannot be taken up again.
        self._episode = None
        effects = episode.run_tick(rates_kw)
        reward = self._reward(effects)
        if not (isinstance(reward, int | float | np.number) and math.isfinite(reward)):
            raise InputError(f"The reward function returned {reward!r} in tick {effects.tick}, not a number.")
        if episode.summary:
            self._ended = episode
            return episode.agent._observe(), float(reward), True, False, {"summary": episode.summary}
        self._episode = episode
        return episode.agent._observe(), float(reward), False, False, {}

    def save(self, out: str | Path, *, overwrite: bool = False) -> Run:
        """Writes the last episode that ended as a run folder, with the one strategy `agent`, and opens it."""
        if self._ended is None:
            raise InputError("No episode has ended yet, so there is nothing to save.")
        self._ended.save(Path(out), overwrite=overwrite)
        return chargebed.load(out)

    def close(self) -> None:
        """Gives up the episode under way."""
        self._episode = self._ended = self._inputs = None

    def _start(self, overrides: Mapping[str, Any]) -> Episode:
        from chargebed.gym.episode import Episode
        from chargebed.inputs.prepare import prepare
        from chargebed.scenario.loading import load_scenario

        scenario = load_scenario(self._scenario, overrides)
        if scenario.real_time or scenario.fleet.external:
            raise InputError(
                "The environment waits for its agent, which real devices and time.real_time cannot. "
                "Run the agent as a strategy for those."
            )
        if self._inputs is None or self._inputs.scenario != scenario:
            self._inputs = prepare(scenario)
        if not self._inputs.chargers:
            raise InputError("The scenario has no chargers to control. Raise fleet.penetration.")
        episode = Episode(self._inputs, self._strategy)
        self._site = episode.agent.site
        return episode
