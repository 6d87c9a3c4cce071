import re

import pytest

from chargebed_bridge.topics_driver.mapping_file import load_mapping
from chargebed_core.errors import InputError
from tests.running import ROOT

RELAY = """\
read:
  power: {topic: '{topic}/meter', path: 'phases[1].p', unit: kW}
  switched_on: {topic: relay, true_for: closed, false_for: [open, tripped]}
write:
  switch_on: {topic: relay/set, payload: ON}
  switch_off: {topic: relay/set, payload: 010}
"""


def loaded(tmp_path, text, encoding="utf-8"):
    (tmp_path / "relay.yaml").write_bytes(text.encode(encoding))
    return load_mapping(str(tmp_path / "relay.yaml"), "shed")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_values_stay_text_in_any_encoding(tmp_path, encoding):
    mapping = loaded(tmp_path, f"# Küche\n{RELAY}".replace("\n", "\r\n"), encoding)
    (power,), (relay,) = mapping.sources.values()
    assert (power.topic, power.factor) == ("shed/meter", 1)
    assert power.value(b'{"phases": [{"p": 1}, {"p": 2.5}]}') == 2.5
    assert [relay.state(relay.value(word)) for word in (b'"Closed"', b"tripped", b"7")] == [True, False, None]
    assert [command.filled()[1] for command in mapping.commands.values()] == ["ON", "010"]


@pytest.mark.parametrize(
    "power", ["&a [*a]", f"[&a {{topic: &b {'x' * 900}, unit: W, path: *b}}{', *a' * 900}]"]
)
def test_aliases_cannot_multiply_the_work(tmp_path, power):
    with pytest.raises(InputError, match="once its aliases are spelt out"):
        loaded(
            tmp_path, f"read: {{power: {power}}}\nwrite: {{set_current: {{topic: a, payload: '{{amps}}'}}}}"
        )


def test_the_manuals_example(tmp_path):
    example = re.findall(r"```yaml\n(read:.*?)```", (ROOT / "docs/reference/mappings.md").read_text(), re.S)
    mapping = loaded(tmp_path, *example)
    assert mapping.commands["set_current"].filled(amps=10.0) == ("shed/set", '{"current": 10}')
    (power,) = mapping.sources["power"]
    assert power.value(b'{"meter": {"watts": 2300}}') * power.factor == pytest.approx(2.3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (RELAY, "", "is empty"),
        ("  power", "\tpower", "line 2 is not valid YAML.*spaces"),
        ("read:", "```yaml\nread:", "line 1.*Remove the ```"),
        ("power", "powr", "line 2.*Did you mean power"),
        (", unit: kW", "", "power needs unit"),
        ("kW", "kWh", "write W or kW"),
        ("'{topic}/meter'", "a/+/b", "without \\+ or #"),
        ("'{topic}/meter'", "{topic}", "single quotes"),
        ("payload: ON", "payload: '{amps}'", "line 5.*nothing is filled in"),
        ("switch_off", "switch_on", "line 6: switch_on is given twice"),
        ("switch_off", "set_current", "needs switch_on and switch_off"),
        ("topic: relay,", "topic: relay/set,", "the bridge itself writes"),
        ("tripped", "closed", "in both"),
        ("write:", "poll_seconds: 0\nwrite:", "from 0.1 to 60"),
        ("write:", "signs_of_life: a/#/b\nwrite:", "line 4.*may end in /\\+ or /#"),
        ("write:", "unplugging_switches_on: maybe\nwrite:", "line 4.*true or false"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, RELAY.replace(old, new))
