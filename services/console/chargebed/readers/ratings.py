"""The ratings that a scenario gives to a network's lines, and doubts about any rating."""

import math
from collections import Counter
from collections.abc import Iterator

from msgspec.structs import replace

from chargebed.scenario.network import NetworkSettings
from chargebed_core.errors import InputError, did_you_mean, some_of
from chargebed_grid.network import Line, Network

# No cable or overhead line of a distribution network is outside this.
_PLAUSIBLE_A = (5, 5000)


def with_line_ratings(network: Network, settings: NetworkSettings) -> tuple[Network, list[str]]:
    """A line's rating is that of its code in the scenario, or the model's, or `network.line_rating_a`."""
    by_code_a, other_a = settings.line_code_ratings_a, settings.line_rating_a
    codes = {line.code for line in network.lines if line.code}
    for code in (code for code in by_code_a if code not in codes):
        hint = did_you_mean(code, codes) if codes else "No line has one: set network.line_rating_a."
        raise InputError(f"network.line_code_ratings_a has {code}, which is no line's code. {hint}")
    lines: list[Line] = []
    overruled: dict[str, None] = {}
    rest: list[Line] = []
    for line in network.lines:
        if amps := by_code_a.get(line.code, 0) * line.code_factor:
            if line.rating_a and not math.isclose(line.rating_a, amps):
                overruled[f"{line.code} ({amps:g} A, not {line.rating_a:g})"] = None
            line = line.rated(amps)
        elif not (line.rating_a or line.is_switch):
            rest.append(line)
            line = replace(line, rating_a=other_a)
        lines.append(line)

    notes, of_all = list(_doubts(lines)), f"of {sum(not line.is_switch for line in lines):,} lines"
    if by_code_a:
        count = sum(line.code in by_code_a and not line.is_switch for line in lines)
        instead = f" It overrules the model for {some_of(overruled)}." if overruled else ""
        notes.append(f"network.line_code_ratings_a rates {count:,} {of_all}.{instead}")
    if rest and other_a:
        notes.append(f"network.line_rating_a gives {other_a:g} A to {len(rest):,} {of_all}.")
    elif rest and settings.file:
        common = [code for code, _ in Counter(line.code for line in rest if line.code).most_common()]
        keys = f", or network.line_code_ratings_a for {some_of(common, most=12)}" if common else ""
        notes.append(
            f"The model states no rating for {len(rest):,} {of_all}, so they are not judged. Set "
            f"network.line_rating_a{keys}."
        )
    return replace(network, lines=tuple(lines)), notes


def _doubts(lines: list[Line]) -> Iterator[str]:
    lowest_a, highest_a = _PLAUSIBLE_A
    odd = dict.fromkeys(
        f"{line.code or line.name} ({amps:,g} A)"
        for line in lines
        for amps in (line.rating_a, *line.wire_ratings_a)
        # Models give a switch any large number.
        if amps and (amps < lowest_a or (amps > highest_a and not line.is_switch))
    )
    if odd:
        yield (
            f"Warning: these line ratings cannot be meant, yet the run goes by them: {some_of(odd, most=5)}. "
            "Look for a wrong unit, or a number that stands for no rating."
        )
