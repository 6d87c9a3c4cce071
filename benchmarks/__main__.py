"""Measures chargebed and its peers side by side, and prints the table of speeds in docs/findings.md."""

import argparse
import os
import sys

from benchmarks import table
from benchmarks.cases import DEFAULT, LONG
from benchmarks.workers import BenchmarkError
from chargebed.testbed.launch.private_broker import find_program


def main():
    cases = DEFAULT | LONG
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "rows", nargs="*", metavar="ROW", help=f"default: {' '.join(DEFAULT)}; long: {' '.join(LONG)}"
    )
    rows = parser.parse_args().rows or list(DEFAULT)
    if unknown := [row for row in rows if row not in cases]:
        parser.error(f"there is no row {unknown[0]}: choose from {', '.join(cases)}")
    broker = find_program("mosquitto")
    if sys.platform != "linux" or broker is None:
        parser.error("the benchmarks need Linux, and Mosquitto installed")
    os.environ["CHARGEBED_PRIVATE_BROKER"] = "mosquitto"

    print(table.machine(broker), "", table.HEAD, sep="\n", flush=True)
    status = 0
    for row in rows:
        try:
            for line in cases[row]():
                print(table.markdown(line), flush=True)
        except BenchmarkError as error:
            # A missed target is a result. Only a row that could not be measured is a failure.
            print(f"{row} was not measured. {error}", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
