"""Feeds mutations of our own test files to the parsers, and lists those that cost too much or crash.

    python -m tests.fuzz --seed 7 --count 500 --parser opendss --parser pandapower

The same seed and number give the same input, as long as the test files stay the same.
"""

import argparse
import contextlib
import gc
import shlex
import sys
import tempfile
from functools import partial
from pathlib import Path
from random import Random

from chargebed_core.errors import InputError
from tests.fuzz.mutations import Mutator
from tests.fuzz.parsers import PARSERS
from tests.fuzz.trial import MAX_CPU_S, MAX_MB, trial


def fuzz(name, seed, numbers, max_bytes, folder, keep):
    """Prints each kind of fault once, and returns the number of inputs at fault."""
    parser, outcomes, seen = PARSERS[name], [], set()
    texts = [data.decode(errors="replace") for data in parser.seeds.values()]
    # One of each format is read here, so that no trial pays for imports.
    for suffix, data in {Path(source).suffix: data for source, data in parser.seeds.items()}.items():
        (path := folder / f"input{suffix}").write_bytes(data)
        with contextlib.suppress(InputError):
            parser.read(path, ())
    gc.freeze()
    for number in numbers:
        draw = Random(f"{seed} {name} {number}")
        source = draw.choice(list(parser.seeds))
        settings = tuple(setting for setting in parser.settings if draw.random() < 0.08)
        mutator = Mutator(draw, parser.dialect, texts, max_bytes)
        data = mutator.mutated(parser.seeds[source])
        (path := folder / f"input{Path(source).suffix}").write_bytes(data)
        outcomes.append(outcome := trial(partial(parser.read, path, settings)))
        if outcome.fault:
            kept = keep / f"{name}-{seed}-{number}" / path.name
            kept.parent.mkdir(parents=True, exist_ok=True)
            kept.write_bytes(data)
            kind = outcome.fault.partition("\n")[0]
            flags = "".join(f" --set {shlex.quote(setting)}" for setting in settings)
            print(
                f"FAULT {kept}{flags}: {len(data):,} bytes, {outcome.cpu_s:.1f} s, {outcome.peak_mb:.0f} MB"
            )
            print(f"  from {source}, by: {', '.join(mutator.steps)}")
            print(f"  {kind if kind in seen else outcome.fault}")
            seen.add(kind)
    faults = sum(bool(outcome.fault) for outcome in outcomes)
    refused = sum(outcome.refused and not outcome.fault for outcome in outcomes)
    print(
        f"{name}: {len(outcomes) - refused - faults} read, {refused} refused, {faults} at fault; at most "
        f"{max(o.cpu_s for o in outcomes):.2f} s and {max(o.peak_mb for o in outcomes):.0f} MB"
    )
    return faults


def main():
    flags = argparse.ArgumentParser(
        prog="python -m tests.fuzz",
        description=f"Each input must be read or refused in {MAX_CPU_S} s of CPU and {MAX_MB} MB.",
    )
    flags.add_argument("--parser", action="append", choices=PARSERS, help="may be repeated; default: all")
    flags.add_argument("--seed", type=int, default=1)
    flags.add_argument("--count", type=int, default=200, help="inputs for each parser")
    flags.add_argument("--first", type=int, default=0, help="the number of the first input, to repeat one")
    flags.add_argument("--max-bytes", type=int, default=999_999, help="smaller inputs find crashes sooner")
    flags.add_argument(
        "--keep", type=Path, default=Path("fuzz-faults"), help="the folder for inputs at fault"
    )
    given = flags.parse_args()
    if given.count < 1:
        flags.error("--count must be at least 1")
    numbers = range(given.first, given.first + given.count)
    with tempfile.TemporaryDirectory() as folder:
        names = given.parser or PARSERS
        faults = [
            fuzz(name, given.seed, numbers, given.max_bytes, Path(folder), given.keep) for name in names
        ]
    return int(any(faults))


if __name__ == "__main__":
    sys.exit(main())
