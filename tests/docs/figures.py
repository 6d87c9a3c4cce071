"""Reads the manual's tables of strategies, and words a run's figures as they do."""

import re

from tests.running import ROOT

PAGES = {"README": ROOT / "README.md", "findings": ROOT / "docs" / "findings.md"}


def table(page, heading):
    """The first table under that heading: by strategy, its cells by the column's heading."""
    text = PAGES[page].read_text(encoding="utf-8").partition(f"## {heading}\n")[2]
    lines = re.search(r"(?m)(^\|.*\n)+", text)[0].splitlines()
    (_, *headings), _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return {re.sub("[`*]", "", name): dict(zip(headings, cells, strict=True)) for name, *cells in rows}


def kb(*sizes):
    return " / ".join(f"{size / 1e3:,.0f}" for size in sizes)


def headline(row):
    return {
        "5-minute slots with a limit broken": f"{row['violation_slots']:.0f}",
        "Cost, €": f"{row['cost']:.0f}",
        "Link traffic, kB": kb(row["link_bytes"]),
        "Standing cost, kB": kb(row["standing_bytes"]),
    }


def monthly(row):
    sizes = row["link_bytes_per_charger_month"], row["standing_bytes_per_charger_month"]
    return {"Traffic / standing per charger and month, kB": kb(*sizes)}


def comparison(row):
    return {
        "Violation slots": f"{row['violation_slots']:.0f}",
        "Cost, €": f"{row['cost']:.2f}",
        "Hours to full": f"{row['mean_charge_hours']:.1f}",
        "`control` packets published": f"{row['control_published']:,.0f}",
        "Delivered": f"{row['control_delivered']:,.0f}",
        "Link traffic, kB": kb(row["link_bytes"]),
        "Of it `control` / `meter`": kb(row["link_control_bytes"], row["link_meter_bytes"]),
        "Standing cost, kB": kb(row["standing_bytes"]),
    }


def communication(row):
    """The columns that need no further run."""
    return {
        "A link each": kb(row["link_bytes"]),
        "A link each, compact": kb(row["link_compact_bytes"]),
        "Multicast": kb(row["link_multicast_bytes"]),
        "Multicast, `control` alone": kb(row["link_multicast_bytes"] - row["link_meter_bytes"]),
    }
