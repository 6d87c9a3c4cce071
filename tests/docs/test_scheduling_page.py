"""docs/scheduling.md against the code."""

import re

import msgspec

from chargebed_core.protocol.forecasts import FORECAST_SIGNALS
from chargebed_core.strategies.builtin import PLANNING
from chargebed_core.strategies.builtin.schedules import CCCM_MPC
from tests.running import ROOT

PAGE = (ROOT / "docs" / "scheduling.md").read_text(encoding="utf-8")
STRATEGIES = (*PLANNING, CCCM_MPC)


def test_every_message_is_listed_with_its_fields():
    messages = PAGE.partition("## Messages")[2]
    for message in {*FORECAST_SIGNALS, *(m for strategy in STRATEGIES for m in strategy.messages)}:
        (fields,) = re.findall(rf"^\| `{message.kind}` \|.*\|(.*)\|$", messages, re.MULTILINE)
        expected = set(message.__struct_fields__) - {"tick", "seq", "part", "parts"}
        assert set(re.findall(r"`(\w+)`", fields)) == expected


def test_every_parameter_is_listed_with_its_default():
    listed = re.findall(r"^\| `(\w+)` \| ([^|]+) \| ([\d.]+) \|", PAGE, re.MULTILINE)
    for strategy in STRATEGIES:
        its = {
            name: float(default)
            for name, whose, default in listed
            if whose == "all" or f"`{strategy.name}`" in whose
        }
        assert its == msgspec.structs.asdict(strategy.parameters)
