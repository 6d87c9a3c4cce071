import argparse
import json
import time
from datetime import datetime
from pathlib import Path

import pytest

from chargebed_bridge.driver import StatusBoard
from chargebed_bridge.flags import add_device_flags, wallbox_from
from chargebed_bridge.transcript import Transcript
from examples.stand_ins.ocpp_wallbox import OcppWallbox
from tests.bridge.bench import SPEED, follows
from tests.bridge.lab import NO_WAITS


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def test_it_has_every_frame_in_order_with_its_time_and_no_password(bench, tmp_path):
    parser, path, began_s = argparse.ArgumentParser(), tmp_path / "transcript.jsonl", time.time()
    add_device_flags(parser)
    flags = ("--listen", "127.0.0.1:0", "--ocpp-password", "open-sesame", "--transcript", path, *NO_WAITS)
    wallbox = wallbox_from(parser.parse_args([*map(str, flags), "--meter-interval", "7"]), "cp003")
    wallbox.start()
    try:
        box = OcppWallbox(wallbox.driver.url, password="open-sesame", speed=SPEED)
        box.greet = lambda greet=box.greet: (greet(), box.call("DataTransfer", {"data": "open-sesame"}))
        follows(wallbox, bench.start(box), 10)
    finally:
        wallbox.close(wait_s=0)

    said, status = lines(path), wallbox.status
    sent, heard = (
        [line["text"] for line in said if line["direction"] == way] for way in ("to device", "from device")
    )
    assert (len(sent), len(heard)) == (status.messages_to_device, status.messages_from_device)
    calls = [tuple(frame[2:]) for frame in map(json.loads, sent) if frame[0] == 2]
    assert calls[: len(box.received)] == box.received
    assert ("ChangeConfiguration", {"key": "MeterValueSampleInterval", "value": "7"}) in calls
    times_s = [datetime.fromisoformat(line["time"]).timestamp() for line in said]
    assert began_s - 1 < times_s[0] <= times_s[-1] <= time.time()
    assert "sesame" not in path.read_text() and any('{"data": "***"}' in frame for frame in heard)


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ('[3,"a",{"idTag":"Küche"}]', None),
        ('[{"key":"AuthorizationKey","value":"c0ffee"}]', '[{"key": "AuthorizationKey", "value": "***"}]'),
        (
            '{"variable":{"name":"BasicAuthPassword"},"actualValue":"x"}',
            '{"variable": {"name": "BasicAuthPassword"}, "actualValue": "***"}',
        ),
        ('{"idToken":"1234","type":"KeyCode"}', '{"idToken": "***", "type": "KeyCode"}'),
        ('{"wifi":{"pass":"x"},"mqtt_pass":1}', '{"wifi": {"pass": "***"}, "mqtt_pass": "***"}'),
        ('{"url":"mqtt://me:p@ss@host/a@b"}', '{"url":"mqtt://me:***@host/a@b"}'),
        ('[2,"a","X",{"apnPassword":"x', '[2,"a","X",{"apnPassw***'),
        ("two\nlines", None),
    ],
)
def test_passwords_are_masked_and_all_else_is_kept_to_the_letter(tmp_path, text, written):
    for _ in range(2):
        transcript = Transcript(tmp_path / "t")
        transcript.write(0, "from device", text)
        transcript.close()
    line = {"time": "1970-01-01T00:00:00.000+00:00", "direction": "from device", "text": written or text}
    assert lines(tmp_path / "t") == [line, line]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="only Linux has a file that is always full")
def test_a_full_disk_is_a_warning():
    board = StatusBoard()
    board.transcript = Transcript("/dev/full")
    board.transcribe("link", "connected")
    board.transcript.close()
    assert board.status.warnings == ("The transcript /dev/full has gaps: No space left on device.",)
