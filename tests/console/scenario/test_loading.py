import re

import pytest

from chargebed.scenario.keys import all_keys
from chargebed.scenario.loading import load_scenario, parse_overrides
from chargebed.scenario.strategies import select_strategies
from chargebed.scenario.template import commented_scenario
from chargebed_core.errors import InputError

TEXT = "# Straße\nseed: 7\ntime:\n  start: 2024-03-30 9:05\nfleet:\n  plug_in: 18:30\ntariff:\n  area: NO\n"


def load(tmp_path, content, *settings):
    path = tmp_path / "scenario.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_scenario(path, parse_overrides(settings))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_file_survives_windows_editors(encoding, newline, tmp_path):
    scenario = load(tmp_path, TEXT.replace("\n", newline).encode(encoding))
    assert (scenario.seed, str(scenario.time.start)) == (7, "2024-03-30 09:05:00")
    assert (str(scenario.fleet.plug_in), scenario.tariff.area) == ("18:30:00", "NO")


def test_paths_are_relative_to_the_file_but_set_ones_to_the_working_folder(tmp_path, monkeypatch):
    for name in ("data/prices.csv", "elsewhere/homes.csv"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).touch()
    monkeypatch.chdir(tmp_path / "elsewhere")
    scenario = load(tmp_path, "tariff:\n  file: data\\prices.csv\n", "households.file=homes.csv")
    assert scenario.tariff.file == tmp_path / "data/prices.csv"
    assert scenario.households.file == tmp_path / "elsewhere/homes.csv"


def test_set_wins_over_the_file_and_keeps_the_rest_of_its_section(tmp_path):
    scenario = load(
        tmp_path,
        "fleet: {penetration: 0.2, charger_kw: 7.4}\nlinks:\n",
        "fleet.penetration=1e-1",
        "network.areas=5,6",
    )
    assert (scenario.fleet.penetration, scenario.fleet.charger_kw, scenario.network.areas) == (
        0.1,
        7.4,
        (5, 6),
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("flete: {}", "Unknown key flete. Did you mean fleet?"),
        ("penetration: 0.3", "Did you mean fleet.penetration?"),
        ("links: {overrides: [{los: 1}]}", "Did you mean links.overrides.0.loss?"),
        ("fleet: {penetration: 50}", "fleet.penetration cannot be 50: it should be less than or equal to 1"),
        ("fleet: {penetration: true}", "fleet.penetration"),
        ("fleet:\n  penetration: 0,3", "decimal point"),
        ("fleet: {charger_kw: .nan}", "fleet.charger_kw"),
        ("fleet: {charger_kw: inf}", "finite"),
        ("fleet: 3", "it is a section"),
        ("seed: 1\nseed: 2", "line 2 is not valid YAML: seed is given twice"),
        ("time:\n\thours: 2", "not tabs"),
        ('network: {file: "C:\\my\\x.dss"}', "Windows path"),
        ("network: {file: nowhere.dss}", "network.file: there is no file"),
        ("network: {areas: []}", "at least one"),
        ("time: {tick_seconds: 70}", "must divide a slot of 300 s"),
        ("time: {hours: 0.1}", "whole slots"),
        ("time: {start: 30/03/2024}", "such as 2024-03-30 12:00"),
        ("time: {start: 2024-03-31 02:30, zone: Europe/Berlin}", "does not exist"),
        ("time: {start: 2024-10-27 02:30, zone: Europe/Berlin}", "occurs twice"),
        ("time: {zone: Europe/Berlim}", "Europe/Berlin"),
        ("tariff: {file: scenario.yaml, bands: [{start: 0:00, end: 0:00, price_per_kwh: 1}]}", "Keep one"),
        ("network: {file: scenario.yaml, areas: [5]}", "cannot go with network.file"),
        ("format_version: 2", "later chargebed"),
        ("- a\n- b", "not a scenario"),
        ("seed: !!python/object/apply:os.getpid []", "not valid YAML"),
        ("a: &a [*a]", "nested too deeply"),
        ("seed: !!bool maybe", "line 1 is not valid YAML: 'maybe' cannot be read as !!bool"),
        ("seed: !!timestamp soon", "'soon' cannot be read as !!timestamp"),
        ("seed: !!int ''", "'' cannot be read as !!int"),
        ("seed: !!set [a]", "not valid YAML"),
        ('time: {zone: "\\ud800"}', "half a letter"),
        ("[a]: 1", "a key must be a name"),
        ("strategies: {en-aimb: {alpha_kw: 1}}", "Did you mean en-aimd?"),
        ("strategies: {aimd: {alpha: 1}}", "Did you mean alpha_kw?"),
        ("strategies: {aimd: {beta_1: 2}}", "beta_1"),
        ("strategies: {dpf: {use: aimd}}", "new label"),
        ("strategies: {inputs: {use: aimd}}", "share a folder"),
        ("strategies: {a/b: {use: aimd}}", "letters, digits"),
    ],
)
def test_a_mistake_is_named(text, message, tmp_path):
    with pytest.raises(InputError, match=re.escape(message)):
        select_strategies(load(tmp_path, text), None)


ALIASES = "a0: &a0 {x: 1}\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))
MERGES = ALIASES.replace("[", "{<<: [").replace("]", "]}")
COSTLY = {
    "aliases as a key": (ALIASES + "? *a12\n: 1", "aliases spelt out"),
    "aliases in pairs": (f"seed: !!pairs [a: {{{ALIASES.replace(chr(10), ', ')}}}]", "aliases spelt out"),
    "merges": (MERGES, "aliases spelt out"),
    "one long text many times": (f"a: &a {'x' * 50_000}\nseed: [{'*a, ' * 300}]", "aliases spelt out"),
    "depth by aliases": (f"a: &a {'[' * 30}{']' * 30}\nb: {'[' * 30}*a{']' * 30}", "nested too deeply"),
    "brackets": ("[" * 500_000, "nested too deeply|nesting depth"),
    "dots": ("? " + "a." * 5000 + "\n: 1", "has over 50 parts"),
    "base 60": ("seed: !!int 1" + ":59" * 100_000, "cannot be read as !!int"),
}


@pytest.mark.parametrize("case", COSTLY)
def test_what_would_take_minutes_is_refused_in_a_file_and_in_a_setting(case, tmp_path):
    text, message = COSTLY[case]
    for content, *settings in ([text], ["", f"strategies={text}"]):
        with pytest.raises(InputError, match=message):
            load(tmp_path, content, *settings)


def test_a_long_file_is_read_as_a_short_one_is(tmp_path):
    text = TEXT + "links: {overrides: [&lossy {loss: 0.5}, {<<: *lossy, charger: 010}]}\n"
    short, long = load(tmp_path, text), load(tmp_path, text + "# A remark.\n" * 5000)
    assert short == long and (long.links.overrides[1].loss, long.links.overrides[1].charger) == (0.5, "010")


def test_the_template_is_the_reference_also_with_every_key_switched_on(tmp_path):
    template = commented_scenario()
    switched_on = re.sub(r"(?m)^( *)#(\w+:)", r"\1\2", template)
    assert "\n  penetration: 0.5\n" in switched_on
    for text in (template, switched_on):
        assert load(tmp_path, text).model_dump() == load_scenario(None).model_dump()


def test_every_key_says_what_it_means():
    assert [key.name for key in all_keys() if not key.is_section and not key.field.description] == []
