"""`fairdisk status`, and the HTTP API behind it."""

import http.client
import json
import os
import re
import signal
import socket

import nbd
import pytest
from harness import KIB, MIB, MODEL, ROOT, fairdisk, wait_until

GROUPS = {"work": {"weight": 500}, "batch": {"parent": "work", "weight": 50}}
DISKS = {
    "db": {"size": "16MiB", "group": "work", "weight": 200},
    "job": {"size": "8MiB", "group": "batch"},
    "spare": {"size": "1MiB"},
}


@pytest.fixture
def daemon(box):
    return box.serve(DISKS, groups=GROUPS)


def nodes(daemon):
    status = daemon.status()
    return {node["name"]: node for node in status["disks"] + status["groups"]}


def ask(box, method, path):
    connection = http.client.HTTPConnection("localhost")
    connection.sock = box.enter_context(socket.socket(socket.AF_UNIX))
    connection.sock.connect(str(box.run_dir / "admin.sock"))
    connection.request(method, path)
    response = connection.getresponse()
    assert response.getheader("Content-Type") == "application/json"
    return response.status, json.load(response)


def field_names(value):
    if isinstance(value, dict):
        return set(value).union(*map(field_names, value.values()))
    return set().union(*map(field_names, value)) if isinstance(value, list) else set()


def test_it_describes_the_pool_and_the_tree(box, daemon):
    status = daemon.status()
    assert (status["policy"], status["vrate_percent"]) == ("iocost", 100)
    pool = status["pool"]
    assert (pool["path"], pool["size_bytes"]) == (str(box.pool), 256 * MIB)
    assert pool["capacity_bytes"] - pool["free_bytes"] == 25 * MIB
    assert [(group["name"], group["parent"], group["weight"]) for group in status["groups"]] == [
        ("batch", "work", 50), ("work", None, 500)]
    disks = status["disks"]
    assert [(disk["name"], disk["group"], disk["weight"], disk["size_bytes"]) for disk in disks] == [
        ("db", "work", 200, 16 * MIB), ("job", "batch", 100, 8 * MIB), ("spare", None, 100, MIB)]


def test_an_idle_disk_has_no_share_and_no_latency(daemon):
    spare = nodes(daemon)["spare"]
    assert (spare["share_now_percent"], spare["recent"]["iops"], spare["total"]["bytes"]) == (0, 0, 0)
    assert spare["recent"]["read"]["latency_us"]["p99"] is None


def test_requests_are_counted_for_their_disk_and_its_groups(box, daemon):
    db, job = box.connect(daemon.uri("db")), box.connect(daemon.uri("job"))
    for block in range(10):
        db.pwrite(bytes(4 * KIB), block * 4 * KIB)
    db.flush()
    db.zero(MIB, 0)
    for _ in range(3):
        job.pread(64 * KIB, 0)

    seen = nodes(daemon)
    total = seen["db"]["total"]
    assert (total["requests"], total["bytes"], total["errors"]) == (12, 40 * KIB, 0)
    assert [total[kind]["requests"] for kind in ["read", "write", "flush", "zero"]] == [0, 10, 1, 1]
    latency = total["write"]["latency_us"]
    assert 0 < latency["p50"] <= latency["p90"] <= latency["p99"] <= latency["p999"]
    assert total["device_seconds"] > 0
    assert seen["batch"]["total"]["bytes"] == 192 * KIB
    assert seen["work"]["total"]["bytes"] == 232 * KIB
    assert seen["work"]["connections"] == 2


def test_a_throttled_disk_shows_its_share_its_rate_and_its_wait(box):
    slow = {**MODEL, "rrandiops": 200, "rseqiops": 200}
    daemon = box.serve(DISKS, groups=GROUPS, model=slow, qos={"min": 100, "max": 100})
    client = box.connect(daemon.uri("db"))

    def busy():
        while client.aio_in_flight() > 100:
            client.poll(-1)
        for _ in range(200):
            client.aio_pread(nbd.Buffer(4 * KIB), 0)
        client.poll(100)
        db = nodes(daemon)["db"]
        return db if db["queued_requests"] > 0 and db["total"]["requests"] > 100 else None

    db = wait_until(busy, "requests to queue")
    assert db["share_due_percent"] == 100 and db["share_now_percent"] > 0
    assert 0 < db["recent"]["iops"] < 400
    assert db["recent"]["bytes_per_second"] == pytest.approx(db["recent"]["iops"] * 4 * KIB)
    assert db["recent"]["mean_wait_us"] > 1000 and db["total"]["wait_seconds"] > 0.1


def test_the_table_shows_the_tree(box, daemon):
    box.connect(daemon.uri("job")).pread(64 * KIB, 0)
    text = fairdisk("status", env={**os.environ, "FAIRDISK_RUN_DIR": str(box.run_dir)}).stdout
    summary, table = text.split("\n\n")
    assert "vrate" in summary and "256MiB" in summary
    heading, *rows = table.splitlines()
    assert [re.match(r" *\S+", row)[0] for row in rows] == ["spare", "work/", "  db", "  batch/", "    job"]
    assert {len(row) for row in rows} == {len(heading)}
    job = dict(zip(heading.split(), rows[-1].split(), strict=True))
    assert (job["SIZE"], job["WEIGHT"], job["TOTAL"], job["W-P99"]) == ("8.0MiB", "100", "64.0KiB", "-")


def test_the_option_wins_over_the_environment(box, daemon):
    fairdisk("status", "--run-dir", box.run_dir, env={**os.environ, "FAIRDISK_RUN_DIR": str(box.dir)})


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_without_a_daemon_it_says_where_it_looked(box, daemon, end):
    getattr(daemon, end)()
    result = fairdisk("status", "--run-dir", box.run_dir, check=False)
    assert (result.returncode, result.stdout) == (1, "")
    assert str(box.run_dir) in result.stderr and "--run-dir" in result.stderr


def test_it_gives_up_on_a_daemon_that_hangs(box, daemon):
    daemon.process.send_signal(signal.SIGSTOP)
    result = fairdisk("status", "--run-dir", box.run_dir, check=False, timeout=30)
    assert result.returncode == 1 and "no answer" in result.stderr


def test_the_api_answers_in_json(box, daemon):
    code, status = ask(box, "GET", "/status")
    assert (code, status["pool"]) == (200, daemon.status()["pool"])
    code, body = ask(box, "GET", "/nothing")
    assert code == 404 and "/status" in body["error"]


def test_every_field_is_documented(daemon):
    manual = (ROOT / "docs/api.md").read_text()
    assert [name for name in field_names(daemon.status()) if f"`{name}`" not in manual] == []


def test_a_lone_disk_shows_its_flushes_and_is_kept_waiting_by_nobody(box):
    daemon = box.serve({"db": {"size": "4MiB"}})
    box.connect(daemon.uri("db")).flush()
    assert daemon.status()["disks"][0]["kept_waiting_seconds"] == 0
    assert daemon.status()["disks"][0]["recent"]["flush"]["latency_us"]["p99"] > 0
    lines = fairdisk("status", "--run-dir", box.run_dir).stdout.splitlines()
    heading, row = (line.split() for line in lines if line.startswith(("NAME ", "db ")))
    shown = dict(zip(heading, row))
    assert shown["OTHERS"] == "0.0%" and shown["F-P99"] != "-"
