"""The chargers' and the coordinator's end of the adapter for earlier releases."""

from msgspec.structs import replace

from chargebed_core.protocol import topics
from chargebed_core.protocol.population import Route, star
from chargebed_core.protocol.sim import ChargerSetup, CoordinatorSetup, StrategyChoice
from chargebed_core.strategies.builtin import BUILT_IN

# The first release's services refuse these, so they travel apart from the others.
_LATER_PARAMETERS = ("max_alpha_kw",)


def for_any_revision(choice: StrategyChoice) -> StrategyChoice:
    later = {k: v for k, v in choice.parameters.items() if k in _LATER_PARAMETERS and choice.name in BUILT_IN}
    first = {key: value for key, value in choice.parameters.items() if key not in later}
    return replace(choice, parameters=first, later_parameters=later)


def parameters_of(choice: StrategyChoice) -> dict[str, object]:
    return choice.parameters | choice.later_parameters


def routes_of(setup: ChargerSetup | CoordinatorSetup) -> tuple[Route, ...]:
    """An earlier console sends none, and means a star."""
    if setup.routes:
        return setup.routes
    if isinstance(setup, CoordinatorSetup):
        return (*star(setup.site.chargers, ()).routes, Route("meter/#", topics.GRID))
    population = star([setup.connection], (), apart=() if setup.listen else [setup.connection.name])
    return population.routes_by_member()[topics.charger(setup.connection.name)]
