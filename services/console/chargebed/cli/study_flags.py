"""What `chargebed sweep` and `chargebed capacity` both take."""

import argparse
from typing import Any


def add_study_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seeds", metavar="N", type=int, default=3, help="how many, from the scenario's seed up; default: 3"
    )
    parser.add_argument(
        "--out", metavar="DIR", help="a study that is there is resumed; default: new, under runs/"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace a study that is in that folder")
    parser.add_argument(
        "--workers", metavar="N", type=int, help="processes on this machine; default: one a core"
    )
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="use this Dask cluster, such as tcp://HOST:8786"
    )


def study_options(arguments: argparse.Namespace) -> dict[str, Any]:
    from chargebed.scenario.loading import parse_overrides

    same = ("seeds", "out", "overwrite", "workers", "scheduler")
    return {name: getattr(arguments, name) for name in same} | {
        "strategies": arguments.strategy,
        "overrides": parse_overrides(arguments.set),
        "strategy_files": arguments.strategy_file,
    }
