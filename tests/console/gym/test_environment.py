"""The Gymnasium environment against ordinary runs of the built-in strategies."""

import shutil
import subprocess
import sys
from collections import defaultdict

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import chargebed
import chargebed.gym
from chargebed_core.strategies import Controller
from tests.docs.pages import blocks, page
from tests.running import ROOT, SMALL, cli, rows, sets, signal_rows, summary

pytestmark = pytest.mark.reports

EXAMPLE = ROOT / "examples/agent"
ICIC_METERS = ("substation", "transformers", "phases")
# Cars are plugged in at both ends, chargers signal whole amps, and the links lose, delay and reorder.
ROUGH = SMALL | {
    "time.start": "18:00",
    "time.hours": 4,
    "time.max_extension_hours": 6,
    "fleet.min_current_a": 6,
    "fleet.current_step_a": 1,
    "links.loss": 0.2,
    "links.delay_s": 100,
    "links.jitter_s": 200,
}
CHARGERS = 6


def make(overrides=SMALL, **options):
    return gymnasium.make("chargebed/Street-v0", overrides=overrides, **options)


def steps(env, act, seed=None, **options):
    """Yields what `reset` and each `step` return, but for the flags."""
    observation, info = env.reset(seed=seed, **options)
    yield observation, 0.0, info
    tick, ended = 0, False
    while not ended:
        observation, reward, ended, truncated, info = env.step(act(tick, observation))
        assert not truncated and observation in env.observation_space
        info.get("summary", {}).pop("compute_s", None)
        tick += 1
        yield observation, reward, info


def play(env, act, seed=None, **options):
    return list(steps(env, act, seed, **options))


def steady(share):
    return lambda tick, observation: np.full(CHARGERS, share)


def replay(strategy, overrides, folder, monkeypatch):
    """Runs it as usual, and then an agent that repeats its setpoints. Returns the agent's folder."""
    rates_kw, send = defaultdict(dict), Controller.send

    def noting(controller, charger, message):
        rates_kw[controller.tick][charger] = message.rate_kw
        send(controller, charger, message)

    with monkeypatch.context() as patch:
        patch.setattr(Controller, "send", noting)
        chargebed.run(strategies=strategy, overrides=overrides, transport="memory", out=folder / "run")
    env = make(overrides, meters=ICIC_METERS)

    def act(tick, observation):
        chargers = env.unwrapped.site.chargers
        return np.float32([rates_kw[tick].get(each.name, 0) / each.rating.max_kw for each in chargers])

    play(env, act)
    return env.unwrapped.save(folder / "episode").folder


# A socket that an earlier test left open may be collected here.
@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
def test_it_passes_gymnasiums_checks():
    check_env(make().unwrapped)


@pytest.mark.parametrize(
    "overrides", [SMALL, ROUGH, pytest.param({}, marks=pytest.mark.slow)], ids=["small", "rough", "reference"]
)
def test_replaying_icic_gives_its_series(overrides, tmp_path, monkeypatch):
    episode, run = replay("icic", overrides, tmp_path, monkeypatch), tmp_path / "run"
    for name in ("charging_kw", "grid", "loading_pct", "voltage_v", "sessions"):
        assert rows(episode / "agent" / f"{name}.csv") == rows(run / "icic" / f"{name}.csv"), name
    for column in ("control_published", "control_dropped", "link_meter_bytes"):
        assert summary(episode)["agent"][column] == summary(run)["icic"][column]


def test_replaying_llf_whose_messages_it_shares_gives_its_whole_row(tmp_path, monkeypatch):
    episode, run = replay("llf", ROUGH, tmp_path, monkeypatch), tmp_path / "run"
    unlike = {"strategy": "", "compute_s": 0}
    assert summary(episode)["agent"] | unlike == summary(run)["llf"] | unlike
    assert signal_rows(episode / "agent") == signal_rows(run / "llf")


def test_rewards_add_up_to_the_summary():
    played = play(make(SMALL | {"network.available_kw": 33}), steady(0.2))
    total = sum(reward for _, reward, _ in played)
    row = played[-1][2]["summary"]
    assert row["violation_slots"] and row["unmet_kwh"]
    assert total == pytest.approx(-row["cost"] - 2 * row["unmet_kwh"] - 5 * row["violation_slots"], abs=1e-5)


def test_an_episode_covers_the_lead_in_and_the_run_out():
    effects = []
    env = make(ROUGH, reward=lambda each: effects.append(each) or each.link_bytes)
    played = play(env, steady(1.0))
    row, span = played[-1][2]["summary"], [each for each in effects if each.in_span]
    assert played[0][0]["hours"] < 0 and not effects[0].in_span and not effects[-1].in_span
    assert len(span) == 4 * 12 and played[span[0].tick][0]["hours"] == pytest.approx(0, abs=1e-6)
    assert sum(reward for _, reward, _ in played) == row["link_bytes"]
    assert sum(each.cost for each in span) == pytest.approx(row["cost"], abs=1e-6)
    assert sum(each.losses_kw * each.hours for each in span) == pytest.approx(row["losses_kwh"], abs=1e-6)
    assert sum(bool(each.broken_limits) for each in span) == row["violation_slots"] > 0
    assert max(each.load_kw for each in span) == pytest.approx(row["tick_peak_kw"])
    assert max(each.loading_pct.max() for each in span) == pytest.approx(row["tick_max_loading_pct"])
    assert min(each.voltage_pu.min() for each in span) == pytest.approx(row["tick_min_voltage_pu"])


def test_it_observes_what_was_sent():
    effects = []
    played = play(make(reward=lambda each: effects.append(each) or 0), steady(0.5))
    seen, truth = played[30][0], effects[29]
    assert truth.charging_kw.max() == 1.85
    assert seen["drawn_kw"] == pytest.approx(truth.charging_kw, abs=1e-3)
    assert seen["limit_room_kw"][0] == pytest.approx(38 - truth.load_kw, abs=0.01)
    assert seen["limit_spare"][0] == pytest.approx(1 - truth.load_kw / 38, abs=1e-3)
    # It is 19:30, and the tariff falls at 23:00.
    assert seen["hours"] == 2.5 and seen["price_per_kwh"][:5] == pytest.approx([0.135] * 4 + [0.11])
    staying = seen["wanted_kw"] > 0
    next_seen = played[31][0]
    assert (seen["needed_kwh"] - next_seen["needed_kwh"])[staying] == pytest.approx(1.85 / 12, abs=2e-3)
    assert (seen["hours_left"] - next_seen["hours_left"])[staying] == pytest.approx(1 / 12, abs=1e-5)


def test_cut_off_it_learns_nothing_and_steers_nothing():
    drawn_kw = []
    env = make(
        SMALL | {"links.outages": [{"start": "17:00", "end": "01:00"}]},
        parameters={"fallback_kw": 0.5},
        reward=lambda effects: drawn_kw.extend(effects.charging_kw) or 0,
    )
    one, other = play(env, steady(1.0), 1), play(env, steady(0.0), 2)
    assert data_equivalence([seen for seen, *_ in one], [seen for seen, *_ in other], exact=True)
    assert one[-1][0]["limit_age_ticks"].min() == 7 * 12
    assert set(drawn_kw) == {0, 0.5}


def test_an_unchanged_setpoint_is_repeated_less_often_if_asked():
    often, seldom = (
        play(make(parameters={"resend_ticks": n}), steady(0.5))[-1][2]["summary"] for n in (1, 6)
    )
    assert seldom["energy_kwh"] == often["energy_kwh"] and seldom["cost"] == often["cost"]
    sent, fewer = (row["control_published"] - row["uplink_published"] for row in (often, seldom))
    assert sent / 6 <= fewer <= sent / 6 + CHARGERS


def test_seeds_repeat_and_environments_keep_apart():
    one, other = make(), make()
    alone = play(one, steady(0.6), 7)
    together = list(zip(steps(one, steady(0.6), 7), steps(other, steady(1.0), 8), strict=True))
    assert data_equivalence(alone, [own for own, _ in together], exact=True)
    assert alone[-1][2]["summary"]["requested_kwh"] != together[-1][1][2]["summary"]["requested_kwh"]
    other.reset(seed=7)
    drawn = [[env.reset()[1]["seed"] for _ in range(2)] for env in (one, other)]
    assert drawn[0] == drawn[1] and len({7, *drawn[0]}) == 3


def test_overrides_hold_for_one_episode():
    env = make(SMALL | {"seed": 5})
    changed, info = env.reset(options={"overrides": {"network.available_kw": 50}})
    assert (changed["available_kw"][0], info["seed"], env.reset()[0]["available_kw"][0]) == (50, 5, 38)
    with pytest.raises(chargebed.InputError, match="change the number of chargers"):
        env.reset(options={"overrides": {"fleet.penetration": 1}})
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(np.zeros(CHARGERS))


def test_a_bad_action_is_refused_and_changes_nothing():
    env = make()
    env.reset()
    for action, words in [
        (np.full(CHARGERS, 3.7), "cp001 is 3.7"),
        ([0, 0, -0.5, 0, 0, 0], "cp003 is -0.5"),
        ([0, np.nan, 0, 0, 0, 0], "cp002 is nan"),
        (np.zeros((1, CHARGERS)), r"shape \(1, 6\)"),
        (0.5, r"shape \(\)"),
        ({"cp001": 1}, "This dict is not"),
    ]:
        with pytest.raises(chargebed.InputError, match=f"6 numbers from 0 to 1.*{words}"):
            env.unwrapped.step(action)
    assert env.step(np.zeros(CHARGERS))[0]["hours"] == pytest.approx(1 / 12)


@pytest.mark.parametrize(
    ("overrides", "options", "words"),
    [
        ({"time.real_time": True}, {}, "waits for its agent"),
        ({"fleet.penetration": 0}, {}, "no chargers"),
        ({}, {"meters": ["forecast"]}, "but not forecast"),
        ({}, {"parameters": {"resend_tick": 2}}, "Did you mean resend_ticks"),
        ({"strategies.agent.resend_ticks": 7}, {}, "setpoints would lapse"),
        ({}, {"reward": "cost"}, "must be a function"),
        ({}, {"reward": lambda effects: None}, "returned None in tick 0"),
    ],
)
def test_bad_settings_are_named(overrides, options, words):
    with pytest.raises(chargebed.InputError, match=words):
        play(make(SMALL | overrides, **options), steady(1.0))


def test_a_trained_agent_does_over_mqtt_and_in_a_sweep_what_it_did_in_its_episode(tmp_path):
    act = {"__file__": str(EXAMPLE / "learned.py")}
    exec((EXAMPLE / "learned.py").read_text(), act)
    weights = np.loadtxt(EXAMPLE / "weights.txt")
    env = make(ROUGH)
    play(env, lambda tick, observation: act["shares"](weights, observation))
    unlike = {"strategy": "", "compute_s": 0}
    expected = summary(env.unwrapped.save(tmp_path / "episode").folder)["agent"] | unlike
    assert expected["energy_kwh"] > 0

    words = ["--strategy", EXAMPLE / "learned.py", *sets(ROUGH)]
    assert cli("run", *words, "--out", tmp_path / "run").returncode == 0
    assert summary(tmp_path / "run")["learned"] | unlike == expected
    assert cli("sweep", *words, "--seeds", 1, "--out", tmp_path / "sweep").returncode == 0
    [row] = rows(tmp_path / "sweep/sweep.csv")
    assert all(float(row[name]) == expected[name] for name in ("cost", "peak_kw", "link_bytes"))


def in_example(code, folder):
    copy = shutil.copytree(EXAMPLE, folder / "agent")
    setup = "import train; env = train.gymnasium.make('chargebed/Street-v0', scenario='street.yaml')"
    return subprocess.check_output([sys.executable, "-c", f"{setup}; {code}"], cwd=copy, text=True)


@pytest.mark.slow
def test_the_manuals_table_is_that_of_the_stored_weights(tmp_path):
    table = in_example("train.compare(env, train.np.loadtxt(train.WEIGHTS))", tmp_path)
    assert table in page("findings")


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_training_gives_the_stored_weights(tmp_path):
    printed = in_example("print(*train.train(env))", tmp_path).splitlines()[-1]
    assert np.float64(printed.split()) == pytest.approx(np.loadtxt(EXAMPLE / "weights.txt"))


def test_the_manual_names_all_that_is_observed_and_its_first_example_runs(capsys):
    reference = page("reference/gymnasium")
    assert [name for name in make().observation_space if f"`{name}`" not in reference] == []
    example = blocks(page("own-strategy", "Training an agent"), "python")[0]
    exec(example.replace("examples/agent", EXAMPLE.as_posix()), {})
    assert float(capsys.readouterr().out) > 0
