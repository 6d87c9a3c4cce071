"""Prints a table of docs/findings.md: each strategy on the reference scenario, by link quality."""

import tempfile
from concurrent.futures import ProcessPoolExecutor

import chargebed

STRATEGIES = ["aimd", "en-aimd", "dpf", "en-dpf", "icic", "odvf", "dsc", "clvm", "cccm"]
LINKS = {
    "Perfect": {},
    "20 % loss": {"links.loss": 0.2},
    "60 s delay": {"links.delay_s": 60},
    "Cut off 18:00 to 20:00": {"links.outages": [{"start": "18:00", "end": "20:00"}]},
    "LoRaWAN-like": {"links.preset": "lorawan"},
}


def column(overrides: dict[str, object]) -> list[str]:
    with tempfile.TemporaryDirectory() as out:
        summary = chargebed.run(
            strategies=STRATEGIES, overrides=overrides, transport="memory", out=out
        ).summary
    highest_pct = summary["max_loading_pct"].clip(lower=100 * summary["peak_kw"] / summary["available_kw"])
    delivered_pct = 100 * summary["energy_kwh"] / summary["requested_kwh"]
    cells = zip(summary["violation_slots"], highest_pct, delivered_pct, strict=True)
    return [f"{slots} / {highest:.0f} / {delivered:.1f}" for slots, highest, delivered in cells]


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        columns = list(pool.map(column, LINKS.values()))
    print(f"| Strategy | {' | '.join(LINKS)} |\n|---{'|---' * len(LINKS)}|")
    for name, *cells in zip(STRATEGIES, *columns, strict=True):
        print(f"| `{name}` | {' | '.join(cells)} |")
