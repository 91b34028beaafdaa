"""/metrics, and the alert rules and dashboard that are made of it."""

import errno
import http.client
import json
import re
import socket
import urllib.parse

import nbd
import pytest
import yaml
from devices import ModelDisk
from harness import KIB, MIB, ROOT, fairdisk, free_ports, need, need_root, run, wait_until
from test_attach import attach, mount_new
from tenants import serve_under_load

PACKAGED = ROOT / "packaging/prometheus"
RULES = yaml.safe_load((PACKAGED / "alerts.yml").read_text())["groups"][0]["rules"]
DASHBOARD = json.loads((PACKAGED / "dashboard.json").read_text())


def ask(where, target="/metrics", method="GET"):
    """`where` is a port on loopback or the path of a socket."""
    is_port = isinstance(where, int)
    with socket.socket(socket.AF_INET if is_port else socket.AF_UNIX) as connected:
        connected.connect(("127.0.0.1", where) if is_port else str(where))
        connection = http.client.HTTPConnection("localhost")
        connection.sock = connected
        connection.request(method, target)
        response = connection.getresponse()
        return response.status, response.read().decode()


def scrape(daemon):
    code, text = ask(daemon.run_dir / "admin.sock")
    assert code == 200
    return text


def samples(daemon):
    lines = [line.rsplit(" ", 1) for line in scrape(daemon).splitlines() if not line.startswith("#")]
    return {series: float(value) for series, value in lines}


def query(port, expression):
    """The series that Prometheus finds, apart from those that are not a number."""
    try:
        code, body = ask(port, "/api/v1/query?" + urllib.parse.urlencode({"query": expression}))
    except ConnectionRefusedError:
        return []
    assert code in (200, 503), f"{expression}: {body}"
    found = json.loads(body)["data"]["result"] if code == 200 else []
    return [series for series in found if series["value"][1] != "NaN"]


def rule_queries():
    """A healthy daemon passes no threshold. With `bool`, a comparison keeps its series all the same."""
    return [re.sub(r" (>|<|==) ", r" \1 bool ", rule["expr"]) for rule in RULES]


def dashboard_queries(instance):
    queries = [target["expr"] for panel in DASHBOARD["panels"] for target in panel.get("targets", [])]
    for variable in DASHBOARD["templating"]["list"]:
        if match := re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]):
            queries.append(f'{match[1]} unless on ({match[2]}) vector(0)')  # those that have the label
    values = {"instance": instance, "disk": ".+", "group": ".+", "__rate_interval": "1m"}
    return [re.sub(r"\$(\w+)", lambda match: values[match[1]], text) for text in queries]


def test_the_rules_pass_their_cases():
    need("promtool")
    run("promtool", "test", "rules", "alerts_test.yml", cwd=PACKAGED)
    cases = (PACKAGED / "alerts_test.yml").read_text()
    assert [rule["alert"] for rule in RULES if rule["alert"] not in cases] == []


def test_prometheus_finds_data_for_every_query_and_the_manual_has_every_name(box):
    need("prometheus", "promtool")
    ours, its = free_ports(2)
    instance = f"127.0.0.1:{ours}"
    config = box.dir / "prometheus.yml"
    config.write_text(json.dumps({
        "global": {"scrape_interval": "500ms"},
        "rule_files": [str(PACKAGED / "alerts.yml")],
        "scrape_configs": [{"job_name": "fairdisk", "static_configs": [{"targets": [instance]}]}]}))
    with open(box.new_log("prometheus"), "w") as log:  # first, as it idles for 5 s
        box.spawn("prometheus", f"--config.file={config}", f"--storage.tsdb.path={box.dir / 'data'}",
                  f"--web.listen-address=127.0.0.1:{its}", "--log.level=warn", stderr=log)
    daemon = serve_under_load(box, metrics={"tcp": ours})
    need_root()
    daemon.command("disk", "create", "mounted", "--size", "8MiB")
    daemon.command("disk", "create", "idle", "--size", "8MiB", "thin=true")
    daemon.command("snapshot", "create", "idle@s", "--space", "1MiB")
    box.callback(daemon.command, "detach", "mounted")
    mount_new(box, attach(daemon, "mounted"))

    text = scrape(daemon)
    run("promtool", "check", "metrics", input=text)
    manual = (ROOT / "docs/monitoring.md").read_text()
    names = re.findall(r"^# TYPE fairdisk_(?:disk_|group_)?(\w+)", text, re.MULTILINE)
    names += [rule["alert"] for rule in RULES]
    assert [name for name in names if not re.search(f"[`_]{name}`", manual)] == []

    for expression in rule_queries() + dashboard_queries(instance):
        wait_until(lambda: query(its, expression), f"data from {expression}")
    capped = 'rate(fairdisk_disk_throttled_seconds_total{disk="capped",reason="limit"}[1m]) > 0'
    wait_until(lambda: query(its, capped), "the cap to show")


def test_a_group_keeps_its_counts_when_a_disk_moves_or_goes(box):
    daemon = box.serve({"a": {"size": "1MiB", "group": "old"}}, groups={"old": {}, "new": {}})

    def write_and_count():
        client = box.connect(daemon.uri("a"))
        client.pwrite(bytes(4 * KIB), 0)
        client.shutdown()
        return count()

    def count():
        seen = samples(daemon)
        return [seen.get(f'fairdisk_{kind}_bytes_total{{{kind}="{name}",op="write"}}')
                for kind, name in [("disk", "a"), ("group", "old"), ("group", "new")]]

    assert write_and_count() == [4096, 4096, 0]
    fairdisk("set", "a", "group=new", "--run-dir", box.run_dir)
    assert write_and_count() == [8192, 4096, 4096]
    fairdisk("disk", "remove", "a", "--yes", "--run-dir", box.run_dir)
    assert count() == [None, 4096, 4096]


def test_the_port_is_on_loopback_serves_metrics_alone_and_is_free_for_the_next_daemon(box):
    [port] = free_ports(1)
    daemon = box.serve(metrics={"tcp": port})
    assert run("ss", "-Hltn", f"sport = :{port}").stdout.split()[3] == f"127.0.0.1:{port}"
    for method, target in [("GET", "/status"), ("POST", "/reload"), ("DELETE", "/disks/a")]:
        assert ask(port, target, method)[0] == 404
    client = box.connect(daemon.uri("a"))  # whose nbdkit outlives the daemon
    daemon.restart()
    assert "fairdisk_pool_free_bytes" in ask(port)[1]
    client.shutdown()


def test_the_port_bounds_what_its_clients_hold(box):
    [port] = free_ports(1)
    daemon = box.serve(metrics={"tcp": port}, prefix=["prlimit", "--nofile=1024"])  # room for 64 idle ones

    def dial():
        return box.enter_context(socket.create_connection(("127.0.0.1", port), timeout=30))

    silent = [dial() for _ in range(100)]
    assert ask(port)[0] == 200 and silent[0].recv(1) == b""
    assert daemon.log().count("dropped an HTTP connection: the limit is 64") == 1
    for header, status in [("Content-Length: 2000000", b"413"), ("Padding: " + "x" * 9000, b"400")]:
        client = dial()
        client.sendall(f"GET /metrics HTTP/1.1\r\n{header}\r\n\r\n".encode())
        assert client.recv(4096).split()[1] == status


def test_the_devices_faults_reach_the_metrics_and_top(box):
    device = ModelDisk(box, 32 * MIB)
    daemon = box.serve({"a": {"size": "1MiB"}}, device={"path": str(device.path)})
    client = box.connect(daemon.uri("a"))
    client.pwrite(bytes(4 * KIB), 0)
    assert samples(daemon)["fairdisk_device_errors_total"] == 0
    device.command(f"fault {errno.EIO} ops=flush times=1")
    with pytest.raises(nbd.Error):
        client.flush()
    seen, faults = samples(daemon), daemon.status()["faults"]
    assert {name: seen[f"fairdisk_device_{name}_total"] for name in faults} == faults
    assert faults["failed_flushes"] == 1 and "failed flushes 1" in daemon.command("top", "--count", 1).stdout


def test_a_port_that_is_taken_is_refused_with_a_remedy(box):
    port = box.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
    result = fairdisk("serve", box.config(metrics={"tcp": port}), check=False)
    assert result.returncode == 1 and "in use" in result.stderr and "metrics.tcp" in result.stderr

    disks = {"a": {"size": "1MiB", "tcp": port, "insecure_tcp": True}}
    result = fairdisk("check", box.config(disks, metrics={"tcp": port}), check=False)
    assert result.returncode == 2 and "its own port" in result.stderr


def test_a_thousand_disks_stay_of_a_sane_size_and_the_port_reuses_its_answer(box):
    [port] = free_ports(1)
    daemon = box.serve({f"disk{n}": {"size": "1MiB"} for n in range(1000)}, metrics={"tcp": port},
                       device={"path": str(box.pool), "size": "1200MiB"})
    assert len(samples(daemon)) == pytest.approx(25_000, rel=0.2)

    def count(text):
        return int(re.search(r'^fairdisk_disk_requests_total{disk="disk0",op="read"} (\d+)', text, re.M)[1])

    def misses_a_read():
        before = count(ask(port)[1])
        client.pread(512, 0)
        return count(ask(port)[1]) == before

    client = box.connect(daemon.uri("disk0"))
    wait_until(misses_a_read, "an answer to be used again")
    now = count(scrape(daemon))
    wait_until(lambda: count(ask(port)[1]) == now, "a new answer")
