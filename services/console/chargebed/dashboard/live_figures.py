"""The charts of the strategy on show."""

from collections.abc import Mapping, Sequence

import numpy as np

from chargebed.dashboard.history import StrategyHistory
from chargebed.inputs.prepare import Inputs
from chargebed.report.charts.figure import INK, LIMIT, Json, axis, figure, limit_line, line, no_evs_area
from chargebed.report.charts.line_styles import LineStyle

# More lines than colours could not be told apart. Paul Tol's "bright" scheme, without its red.
_PARTS = [LineStyle(colour) for colour in ("#4477AA", "#228833", "#CCBB44", "#66CCEE", "#AA3377")]
_REST = LineStyle("#b4bac4")
_SHADE = "rgba(180,186,196,0.4)"
_MAX_DEVICE_CHARTS, _MAX_IN_KEY = 12, 5
# The page has the titles, and the ticks have the units.
_BARE: Json = {"title": None, "exponentformat": "none", "ticklabelstandoff": 4}


def figures(
    inputs: Inputs, histories: Mapping[str, StrategyHistory], label: str, styles: Mapping[str, LineStyle]
) -> Json:
    history, network = histories[label], inputs.network
    point_hours = history.step * inputs.timeline.slot_hours
    x_axis = history.time_axis | _BARE

    def chart(traces: list[Json], limit: str, values: list[float], y_axis: Json) -> Json:
        if not values:
            return figure(traces, x_axis, y_axis | _BARE)
        level = limit_line(limit, values[0], x_axis["range"])
        if len(set(values)) > 1:
            level = line(limit, LIMIT, values, slot_hours=point_hours)
        return figure([*traces, level], x_axis, y_axis | _BARE)

    loads = [
        no_evs_area(history.base_kw.tolist(), point_hours, line={"width": 0}, fillcolor=_SHADE),
        *(
            line(other, styles[other], before.load_kw.tolist(), slot_hours=point_hours)
            | {"opacity": 0.5, "showlegend": len(histories) <= _MAX_IN_KEY}
            for other, before in histories.items()
            if other != label
        ),
        line(label, styles[label], history.load_kw.tolist(), slot_hours=point_hours),
    ]
    loads[-1]["line"]["width"] = 2.6
    rated = {index: each.name for index, each in enumerate(network.transformers) if each.is_rated}
    loading = _worst(list(rated.values()), history.loading_pct[:, list(rated)], 1, point_hours)
    voltage = _worst([phase.name for phase in network.phases], history.voltage_pu, -1, point_hours)
    min_voltage_pu = inputs.scenario.network.min_voltage_pu
    available_kw = history.available_kw.tolist() if inputs.limits.available_is_known else []
    return {
        "slots_per_point": history.step,
        "load": chart(loads, "available", available_kw, axis(rangemode="tozero", ticksuffix=" kW")),
        "loading": chart(loading, "rating", [100], axis(rangemode="tozero", ticksuffix=" %")),
        "voltage": chart(voltage, "minimum", [min_voltage_pu], axis(nticks=7)),
        "devices": {
            inputs.chargers[index].name: _device(inputs, history, index)
            for index in list(history.devices)[:_MAX_DEVICE_CHARTS]
        },
    }


def _worst(names: Sequence[str], values: np.ndarray, sign: int, point_hours: float) -> list[Json]:
    """A line for each column, or for those that were worst and one for the rest. `sign` -1: low is bad."""
    badness = sign * values
    order = np.argsort(-np.fmax.reduce(badness, axis=0), kind="stable")
    named = len(names) if len(names) <= len(_PARTS) else len(_PARTS) - 2
    traces = [
        line(names[column], style, values[:, column].tolist(), slot_hours=point_hours)
        for column, style in zip(sorted(order[:named]), _PARTS, strict=False)
    ]
    if len(rest := order[named:]):
        name = f"{'highest' if sign > 0 else 'lowest'} of {len(rest)} others"
        envelope = sign * np.fmax.reduce(badness[:, rest], axis=1)
        traces.insert(0, line(name, _REST, envelope.tolist(), slot_hours=point_hours))
    return traces


def _device(inputs: Inputs, history: StrategyHistory, index: int) -> Json:
    samples = history.devices[index]
    # Minutes before the latest tick: the whole day would hide the seconds that a device takes to follow.
    x = [round((tick - samples[-1][0]) * inputs.timeline.tick_s / 60, 3) for tick, _, _ in samples]
    traces = [
        line("commanded", LineStyle(INK, "dash"), [commanded_kw for _, commanded_kw, _ in samples], x=x),
        line("measured", LineStyle("#D55E00"), [measured_kw for _, _, measured_kw in samples], x=x),
    ]
    for trace in traces:
        trace["line"] |= {"shape": "hv", "width": 2.2}
    top_kw = max([inputs.chargers[index].max_kw, *(kw or 0 for _, *both in samples for kw in both)])
    y_axis = axis(range=[-0.04 * top_kw, 1.06 * top_kw], ticksuffix=" kW")
    return figure(traces, axis(ticksuffix=" min") | _BARE, y_axis | _BARE)
