"""Who gets in. Every request goes to the test's own server on loopback."""

import re
from types import SimpleNamespace

import pytest

from chargebed.dashboard.access import Access
from chargebed_core.errors import InputError
from tests.console.dashboard.serving import CRAWL, dashboard
from tests.running import ROOT

pytestmark = pytest.mark.reports

TOKEN = "s3cret/+token"
MANUAL = (ROOT / "docs/reference/dashboard.md").read_text(encoding="utf-8")


def routes(client):
    paths = client.get("/openapi.json", headers={"authorization": f"Bearer {TOKEN}"}).json()["paths"]
    return {(method.upper(), path) for path, methods in paths.items() for method in methods}


def test_the_manual_has_every_route_and_no_page_loads_a_cdn(client):
    documented = set(re.findall(r"^\| `(GET|POST|PATCH) (/api/[^`?]*)", MANUAL, re.MULTILINE))
    assert documented == routes(client)
    assert [client.get(path).status_code for path in ("/docs", "/redoc")] == [404, 404]
    policy = client.get("/").headers["content-security-policy"]
    assert "default-src 'self'" in policy and "frame-ancestors 'none'" in policy


def test_another_origin_can_neither_start_nor_steer_nor_stop(client):
    foreign = [
        {"origin": "http://other.test"},
        {"origin": "null"},
        {"origin": "http://127.0.0.1:1"},
        {"sec-fetch-site": "same-site"},
        # After DNS rebinding, a page's origin and the Host agree.
        {"origin": "http://other.test:8000", "host": "other.test:8000", "sec-fetch-site": "same-origin"},
        {"origin": "http://localhost.other.test", "host": "localhost.other.test"},
    ]
    for headers in foreign:
        assert client.post("/api/run", json={"scenario": "small.yaml"}, headers=headers).status_code == 403
    assert client.ask("run") == {"state": "idle"}

    client.start("aimd", speed=CRAWL)
    for headers in foreign:
        assert client.patch("/api/run", json={"paused": True}, headers=headers).status_code == 403
        assert client.post("/api/run/stop", headers=headers).status_code == 403
    assert not client.reaches("running")["paused"]
    own = {"origin": client.url, "sec-fetch-site": "same-origin"}
    assert client.post("/api/run/stop", headers=own).status_code == 202


def test_without_a_token_it_answers_only_to_its_own_names(tmp_path):
    with dashboard(tmp_path, public_url="https://lab.test") as client:
        for host in ("localhost:8000", "127.0.0.1:9", "[::1]:8000", "LAB.test"):
            assert client.get("/api/runs", headers={"host": host}).status_code == 200, host
        for host in ("other.test", "127.0.0.1.other.test", "[", ""):
            refusal = client.get("/api/runs", headers={"host": host})
            assert refusal.status_code == 403 and "--public-url" in refusal.json()["detail"], host
        # As from behind a proxy, which puts the dashboard's own address in Host.
        assert client.post("/api/run/stop", headers={"origin": "https://lab.test"}).status_code == 409


def test_a_token_guards_all_but_health_and_static_files(tmp_path):
    with dashboard(tmp_path, token=TOKEN) as client:
        guarded = routes(client) - {("GET", "/api/health")} | {("GET", "/"), ("GET", "/openapi.json")}
        for method, path in guarded:
            for headers in ({}, {"authorization": "Bearer s3cret"}, {"authorization": b"Bearer \xe9"}):
                assert client.request(method, path, headers=headers).status_code == 401, path
        assert client.get("/api/health").json() == {"status": "ok"}
        assert client.get("/static/main.js").status_code == 200
        assert client.get("/static/%2e%2e/access.py").status_code == 404
        assert client.get("/?token=wrong").status_code == 401 and not client.cookies

        welcome = client.get(Access(client.url, TOKEN).entry_url)
        assert (welcome.status_code, welcome.headers["location"]) == (303, "/")
        assert "HttpOnly" in welcome.headers["set-cookie"]
        assert client.get("/").status_code == 200 and client.ask("runs") == []
        assert client.post("/api/run", json={}, headers={"origin": "http://127.0.0.1:1"}).status_code == 403


def access(host, public_url=None, token_file=None, no_token=False):
    """With a stand-in for the socket, since tests listen on loopback only."""
    return Access.of(
        SimpleNamespace(getsockname=lambda: (host, 80)), public_url, token_file, no_token=no_token
    )


def test_beyond_loopback_a_token_is_generated_unless_declined(tmp_path):
    assert access("127.0.0.1").entry_url == "http://127.0.0.1:80/"
    assert access("::1").entry_url == "http://[::1]:80/"
    assert access("0.0.0.0", no_token=True).entry_url == "http://127.0.0.1:80/"
    tokens = {access(host).token for host in ("0.0.0.0", "::", "192.0.2.1")}
    assert len(tokens) == 3 and min(map(len, tokens)) >= 32
    (tmp_path / "token").write_bytes(b"\xef\xbb\xbfmine\r\n")
    given = access("0.0.0.0", "http://lab.test:9000/", tmp_path / "token", no_token=True)
    assert given.entry_url == "http://lab.test:9000/?token=mine"


@pytest.mark.parametrize("content", [b"", b"\n", b"two words", "mine".encode("utf-16")])
def test_a_token_file_without_a_token_does_not_open_the_door(tmp_path, content):
    (tmp_path / "token").write_bytes(content)
    with pytest.raises(InputError, match="--token-file"):
        access("127.0.0.1", token_file=tmp_path / "token")


def test_a_request_names_no_file_and_no_code(client, tmp_path):
    (tmp_path / "code.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / "other.yaml").write_text("seed: 2")
    (tmp_path / "compose.yml").write_text("password: hunter2")
    for order, words in [
        ({"strategies": [str(tmp_path / "code.py")]}, "is on offer"),
        ({"strategies": [f"aimd,{tmp_path / 'code.py'}"]}, "is on offer"),
        ({"strategies": []}, "No strategy is named"),
        ({"scenario": "inner/other.yaml"}, "is on offer"),
        ({"scenario": str(tmp_path / "small.yaml")}, "is on offer"),
        ({"scenario": "compose.yml"}, "is on offer"),
        ({"network.file": "Master.dss"}, "network.file: Extra"),
        ({"penetration": 30}, "penetration: "),
        ({"seed": True}, "seed: "),
        ({"speed": 0}, "speed: "),
        ({"link_preset": "pigeon"}, "lorawan"),
    ]:
        refusal = client.post("/api/run", json=order)
        assert refusal.status_code == 422 and words in refusal.json()["detail"], order
    for body in (b"{", b"[]", b'{"speed": NaN}', rb'{"scenario": "\ud800"}', rb'{"\ud800": 1}'):
        refusal = client.post("/api/run", content=body, headers={"content-type": "application/json"})
        assert refusal.status_code == 422, body
    assert client.post("/api/run", json={"scenario": "x" * 70_000}).status_code == 413
    assert "hunter2" not in client.get("/api/offer").text and "compose" not in client.get("/api/offer").text
    assert client.ask("run") == {"state": "idle"} and not (tmp_path / "ran").exists()


def test_only_files_of_stored_runs_are_served(client, tmp_path):
    for folder in (tmp_path, tmp_path / "runs" / "gift"):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "run.json").write_text("{}")
        (folder / "report.html").write_text("a report")
    (tmp_path / "runs" / "gift" / "summary.csv").symlink_to(tmp_path / "small.yaml")
    for path in ("%2e%2e/report.html", "gift/summary.csv", "gift/run.json"):
        assert client.get(f"/api/runs/{path}").status_code == 404, path
    for name in ("..", str(tmp_path)):
        assert client.get("/api/comparison", params={"run": name}).status_code == 404
    report = client.get("/api/runs/gift/report.html")
    policy = report.headers["content-security-policy"]
    assert report.text == "a report" and policy.startswith("sandbox") and "allow-same-origin" not in policy
