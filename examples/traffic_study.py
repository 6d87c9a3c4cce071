"""Prints the table of "On communication" in docs/paper.md: link traffic on the reference scenario, in kB."""

import tempfile

import pandas as pd

import chargebed

FEEDBACK = ["aimd", "en-aimd", "dpf", "en-dpf", "icic"]
PLANNERS = ["odvf", "clvm", "cccm"]
HEADINGS = [
    "Strategy",
    "A link each",
    "The same, compact",
    "Multicast",
    "Multicast at QoS 1",
    "Multicast, meters on change",
    "Multicast, `control` alone",
]


def summary(strategies: list[str], overrides: dict[str, object]) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as out:
        return chargebed.run(strategies=strategies, overrides=overrides, transport="memory", out=out).summary


def print_rows(strategies: list[str], suffix: str, overrides: dict[str, object]) -> None:
    plain = summary(strategies, overrides)
    columns = [
        plain["link_bytes"],
        plain["link_compact_bytes"],
        plain["link_multicast_bytes"],
        summary(strategies, overrides | {"links.qos": 1})["link_multicast_bytes"],
        summary(strategies, overrides | {"meters.report": "on-change"})["link_multicast_bytes"],
        plain["link_multicast_bytes"] - plain["link_meter_bytes"],
    ]
    for name in strategies:
        print(f"| `{name}`{suffix} | {' | '.join(f'{column[name] / 1000:,.0f}' for column in columns)} |")


if __name__ == "__main__":
    print(f"| {' | '.join(HEADINGS)} |\n{'|---' * len(HEADINGS)}|")
    print_rows(FEEDBACK, "", {})
    print_rows(PLANNERS, ", full foresight", {})
    print_rows(PLANNERS, ", from plug-in", {"foresight.mode": "plug-in"})
