"""The report of a run."""

from collections.abc import Sequence

from chargebed.report import caveats, driver_charts, grid_charts, limit_charts, traffic_charts, verdict
from chargebed.report.page import Block, Page
from chargebed.report.record import abbreviations, provenance
from chargebed.report.run_view import RunView
from chargebed.results.reading import Run
from chargebed.wording import counted


def run_page(stored: Run) -> Page:
    run, chargers = RunView(stored), len(stored.inputs.chargers)
    sections: dict[str, Sequence[Block | None]] = {
        "Verdict": [
            caveats.warnings(run),
            verdict.findings(run),
            verdict.best(run),
            verdict.summary_table(run),
            verdict.limits_table(run),
            traffic_charts.summary_table(run),
            caveats.conditions(run),
            abbreviations(stored.record),
        ]
    }
    if run.labels:
        sections |= {
            "Grid": [
                limit_charts.network_map(run),
                limit_charts.worst_elements(run),
                grid_charts.substation(run),
                grid_charts.voltage(run),
                *grid_charts.transformers(run),
                limit_charts.over_time(run),
                grid_charts.convergence(run),
                traffic_charts.odvf_error(run),
            ],
            "Drivers": [
                driver_charts.rates(run),
                driver_charts.tariff(run) if chargers else None,
                driver_charts.devices(run),
            ],
            "Traffic": [
                traffic_charts.ranking(run),
                traffic_charts.benefit(run),
                traffic_charts.kinds(run),
                traffic_charts.time_of_day(run),
                *traffic_charts.tables(run),
            ],
        }
    sections["Record"] = [*caveats.fault_tables(run), *provenance(stored.record)]
    subtitle = (
        f"{counted(len(stored.inputs.houses), 'house')} and {counted(chargers, 'charger')}, "
        f"{run.hours:g} h from {run.times[0]:%d %b %Y %H:%M} ({run.scenario['time']['zone']}), "
        f"run {'in memory' if stored.record['transport'] == 'memory' else 'over MQTT'}."
    )
    return Page("chargebed run", subtitle, verdict.headline(run), sections)
