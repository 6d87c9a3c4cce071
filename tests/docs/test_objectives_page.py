"""docs/objectives.md against the code, and its figures against a run."""

import re

import pytest

from chargebed_core.strategies.builtin.soc_priority import SOC_PRIORITY
from tests.console.results.street import run
from tests.running import ROOT, summary

PAGE = (ROOT / "docs" / "objectives.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("message", SOC_PRIORITY.messages, ids=lambda message: message.kind)
def test_every_message_is_listed_with_its_fields(message):
    (fields,) = re.findall(rf"(?m)^\| `{message.kind}` \|.*\|(.*)\|$", PAGE)
    assert set(re.findall(r"`(\w+)`", fields)) == set(message.__struct_fields__) - {"tick", "seq"}


def test_the_margin():
    assert f"`voltage_margin_pu` ({SOC_PRIORITY.parameters.voltage_margin_pu})" in PAGE


@pytest.mark.slow
def test_the_losses_on_the_reference(tmp_path):
    for label, row in summary(run(tmp_path, "clvm,min-losses", {})).items():
        cells = f"{row['losses_kwh']:.2f} | {row['load_variance_kw2']:,.0f} | {row['meter_bytes'] / 1e3:.0f}"
        assert f"| `{label}` | {cells} |" in PAGE
