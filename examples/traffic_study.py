"""Prints the table of "On communication" in docs/findings.md: the reference's link traffic, in kB."""

import tempfile
from collections.abc import Iterator

import pandas as pd

import chargebed

FEEDBACK = ["aimd", "en-aimd", "dpf", "en-dpf", "icic"]
PLANNERS = ["odvf", "clvm", "cccm"]
HEADINGS = [
    "Strategy",
    "A link each",
    "A link each, compact",
    "Multicast",
    "Multicast, meters on change",
    "The same at QoS 1",
    "Multicast, `control` alone",
]


def summary(strategies: list[str], overrides: dict[str, object]) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as out:
        return chargebed.run(strategies=strategies, overrides=overrides, transport="memory", out=out).summary


def rows(strategies: list[str], suffix: str, overrides: dict[str, object]) -> Iterator[str]:
    on_change = overrides | {"meters.report": "on-change"}
    plain = summary(strategies, overrides)
    has_readings = (plain["meter_reporting"] != "none").any()
    columns = [
        plain["link_bytes"],
        plain["link_compact_bytes"],
        plain["link_multicast_bytes"],
        (summary(strategies, on_change) if has_readings else plain)["link_multicast_bytes"],
        summary(strategies, on_change | {"links.qos": 1})["link_multicast_bytes"],
        plain["link_multicast_bytes"] - plain["link_meter_bytes"],
    ]
    for name in strategies:
        yield f"| `{name}`{suffix} | {' | '.join(f'{column[name] / 1000:,.0f}' for column in columns)} |"


if __name__ == "__main__":
    print(f"| {' | '.join(HEADINGS)} |\n{'|---' * len(HEADINGS)}|")
    print(*rows(FEEDBACK, "", {}), sep="\n", flush=True)
    print(*rows(PLANNERS, "*", {}), sep="\n", flush=True)
    print(*rows(PLANNERS, ", from plug-in", {"foresight.mode": "plug-in"}), sep="\n")
