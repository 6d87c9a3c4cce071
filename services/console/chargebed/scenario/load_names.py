"""Keys that choose among a network's loads by name."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Annotated, Any

from pydantic import BeforeValidator

from chargebed_core.errors import InputError, did_you_mean


def _as_texts(value: Any) -> Any:
    """One name needs no list, and many models number their loads."""
    values = [value] if isinstance(value, str | int | float) else value
    if not isinstance(values, list | tuple):
        return value
    return tuple(str(each) if type(each) in (int, float) else each for each in values)


LoadNames = Annotated[tuple[str, ...], BeforeValidator(_as_texts)]


def chosen(patterns: Sequence[str], houses: Sequence[Sequence[str]], key: str) -> list[bool]:
    """For each house, given as the names of its loads. With only `not` entries, all others are chosen."""
    wanted: list[list[bool]] = []
    unwanted: list[list[bool]] = []
    for written in patterns:
        pattern, negated = re.subn(r"^not\s+", "", written.strip().lower())
        # Brackets are common in names, so only * and ? are special.
        spellings = {each.replace("[", "[[]") for each in (pattern, pattern.removeprefix("load."))}
        matches = [any(fnmatchcase(name, each) for name in names for each in spellings) for names in houses]
        if not any(matches):
            hint = did_you_mean(pattern, (name for names in houses for name in names))
            raise InputError(f"{key} has {written}, which matches no load. * stands for any text. {hint}")
        (unwanted if negated else wanted).append(matches)
    return [
        (not wanted or any(each[house] for each in wanted)) and not any(each[house] for each in unwanted)
        for house in range(len(houses))
    ]
