"""The grid's end of the adapter for earlier releases. The rest of the grid knows only today's protocol."""

from msgspec.structs import replace

from chargebed_core.protocol.population import star
from chargebed_core.site import Connection, Rating
from chargebed_grid.comms.links import meter_names
from chargebed_grid.messages import GridSetup

# Earlier consoles and every traffic.csv have these first, whether or not a route has them.
FIRST_FLOWS = (("control", "down"), ("control", "up"), ("meter", "up"))


def with_tables(setup: GridSetup) -> GridSetup:
    """An earlier console sends none, and means a star."""
    if setup.members:
        return setup
    chargers = (
        Connection(plug.name, setup.network.houses[plug.outlet.house].area, plug.outlet.phases, Rating(0))
        for plug in setup.plugs
    )
    meters = meter_names(setup.network, len(setup.phase_meters))
    apart = {plug.name for plug in setup.plugs if not plug.takes_part}
    return replace(setup, **star(chargers, meters, apart=apart, connected=setup.chargers_connected)._asdict())
