"""Programs written against a release keep working: its names, flags, routes and messages may only grow."""

import json

import pytest

from tests.formats.pinned import RELEASES
from tests.formats.surface import PARTS

# Defaults that gave a wrong result. This one reported a hosting capacity although smaller fleets had failed.
CORRECTED = {("chargebed.capacity()", "search='down'"): "search='up'"}


def is_kept(key, then, now):
    if key.endswith("()") and isinstance(then, list):
        then = [CORRECTED.get((key, argument), argument) for argument in then]
        return now[: len(then)] == then and all("=" in added for added in now[len(then) :])
    return now == (pytest.approx(then, rel=1e-6) if isinstance(then, float) else then)


@pytest.mark.parametrize(
    ("stored", "part"),
    [(stored, part) for stored in RELEASES for part in json.loads((stored / "surface.json").read_text())],
    ids=lambda each: getattr(each, "name", each),
)
def test_what_a_release_offered_is_still_there(stored, part):
    then, now = json.loads((stored / "surface.json").read_text())[part], PARTS[part](stored)
    assert sorted(then.keys() - now.keys()) == []
    assert {key: now[key] for key in then if not is_kept(key, then[key], now[key])} == {}
    if part == "messages":
        # A released program does not send a field that came later.
        known = {key.rpartition(".")[0] for key in then}
        added = [key for key in now.keys() - then.keys() if key.rpartition(".")[0] in known]
        assert [key for key in added if now[key][1] == "required"] == []
