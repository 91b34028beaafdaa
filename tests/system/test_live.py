"""Live management, through the command line and HTTP."""

import concurrent.futures
import json
import math
import os
import signal
from random import Random

import pytest

from devices import blank_device
from harness import MIB, MODEL, ask_over, fairdisk, run, wait_until
from mirror import assert_same

A = {"a": {"size": "8MiB", "weight": 50}}
GROUPS = {"g": {"weight": 20}, "h": {}}


def tell(daemon, *words, status=0):
    result = fairdisk(*words, check=False, errors="replace",
                      env={**os.environ, "FAIRDISK_RUN_DIR": str(daemon.run_dir)})
    assert result.returncode == status, result.stderr
    return result


def ask(daemon, method, path, body=None):
    return ask_over(daemon.run_dir / "admin.sock", method, path, body)


def tree(daemon):
    """What the engine has: (above, weight) of each group, and (above, weight, MiB) of each disk."""
    status = ask(daemon, "GET", "/status")[1]
    return ({g["name"]: (g["parent"], g["weight"]) for g in status["groups"]}
            | {d["name"]: (d["group"], d["weight"], d["size_bytes"] / MIB) for d in status["disks"]})


def everything(box, daemon):
    with open(box.pool, "rb") as pool:
        labels = pool.read(4 * MIB)
    return (tree(daemon), ask(daemon, "GET", "/disks"), ask(daemon, "GET", "/status")[1]["model"],
            hash(labels), sorted(box.dir.rglob("*")))


def test_changes_take_effect_at_once_and_outlast_a_kill(box):
    daemon = box.serve(A, groups=GROUPS)
    tell(daemon, "disk", "create", "c", "--size", "4MiB", "--weight", "200", "--group", "g")
    handle = box.connect(daemon.uri("c"))
    handle.pwrite(b"kept", 0)
    handle.shutdown()
    tell(daemon, "disk", "resize", "a", "--size", "12MiB")
    tell(daemon, "set", "a", "weight=7", "group=h")
    tell(daemon, "set", "g", "weight=9", "parent=h")
    expected = {"g": ("h", 9), "h": (None, 100), "a": ("h", 7, 12), "c": ("g", 200, 4)}
    assert tree(daemon) == expected
    assert [line.split()[:5] for line in tell(daemon, "disk", "list").stdout.splitlines()[1:]] == [
        ["a", "12MiB", "7", "h", "config"], ["c", "4MiB", "200", "g", "live"]]

    daemon.kill()
    checked = fairdisk("check", daemon.config)
    assert '"12MiB"' in checked.stdout and "[disks.c]" in checked.stdout and "weight=7" in checked.stderr
    assert tree(daemon.start()) == expected
    assert box.connect(daemon.uri("c")).pread(4, 0) == b"kept"


def test_the_same_can_be_done_through_http(box):
    daemon = box.serve(A, groups=GROUPS)
    status, made = ask(daemon, "POST", "/disks", {"name": "c", "size": 4 * MIB, "weight": 200, "group": "g"})
    assert (status, made["size_bytes"], made["socket"]) == (201, 4 * MIB, str(daemon.socket("c")))
    status, changed = ask(daemon, "PATCH", "/disks/%63", {"size": "6MiB", "group": None, "shared": True})
    assert status == 200
    assert changed["live"] == {"size": "6MiB", "group": "", "weight": "200", "shared": "true"}
    assert ask(daemon, "GET", "/disks/c") == (200, changed)
    assert ask(daemon, "PATCH", "/groups/g", {"weight": "3"}) == (
        200, {"name": "g", "parent": None, "weight": 3, "settings": {"weight": "3"}, "warnings": []})
    assert ask(daemon, "DELETE", "/disks/a") == (200, {"removed": "a"})
    assert ask(daemon, "POST", "/reload") == (200, {"remarks": []})
    assert tree(daemon) == {"g": (None, 3), "h": (None, 100), "c": (None, 200, 6)}
    assert changed.pop("settings")["weight"] == "200"
    assert json.loads(tell(daemon, "disk", "list", "--json").stdout) == {"disks": [changed]}


def test_a_disk_grows_under_its_clients(box):
    daemon = box.serve(A)
    old = box.connect(daemon.uri("a"))
    old.pwrite(b"before", 0)
    tell(daemon, "disk", "resize", "a", "--size", "16MiB")
    new = box.connect(daemon.uri("a"))
    assert new.get_size() == 16 * MIB
    new.pwrite(b"end", 16 * MIB - 3)
    assert (old.pread(6, 0), new.pread(4, 16 * MIB - 4)) == (b"before", b"\0end")


def test_a_disk_in_use_stays_and_a_removed_one_stays_away(box):
    daemon = box.serve(A)
    handle = box.connect(daemon.uri("a"))
    assert "--yes" in tell(daemon, "disk", "remove", "a", status=2).stderr
    assert "in use" in tell(daemon, "disk", "remove", "a", "--yes", status=1).stderr
    assert ask(daemon, "DELETE", "/disks/a")[0] == 409
    box.config({})
    assert "in use" in tell(daemon, "reload", status=1).stderr
    handle.pwrite(b"x", 0)
    handle.shutdown()

    box.config(A)
    tell(daemon, "disk", "remove", "a", "--yes")
    assert not daemon.socket("a").exists()
    pool = daemon.restart().status()["pool"]
    assert tree(daemon) == {} and pool["free_bytes"] == pool["capacity_bytes"]
    assert "a was removed live" in daemon.log()


def test_a_disk_that_leaves_the_file_is_unserved_and_can_come_back_or_be_removed(box):
    daemon = box.serve()
    handle = box.connect(daemon.uri("a"))
    handle.pwrite(b"kept", 0)
    handle.shutdown()
    box.config({})
    assert "unserved" in tell(daemon, "reload").stderr
    assert not daemon.socket("a").exists()
    assert tell(daemon, "disk", "list").stdout.splitlines()[1].split()[:5] == [
        "a", "32MiB", "-", "-", "unserved"]
    assert "not served" in tell(daemon, "set", "a", "weight=1", status=2).stderr
    assert "already" in tell(daemon, "disk", "create", "a", "--size", "64MiB", status=2).stderr

    tell(daemon, "disk", "remove", "b", "--yes")
    box.config({"a": {"size": "32MiB"}})
    tell(daemon, "reload")
    assert box.connect(daemon.uri("a")).pread(4, 0) == b"kept"
    assert daemon.status()["unserved_disks"] == []


@pytest.mark.parametrize("how", ["reload", "SIGHUP", "restart"])
def test_the_file_wins_only_where_it_has_changed(box, how):
    daemon = box.serve(A, groups=GROUPS)
    tell(daemon, "set", "a", "weight=7", "size=12MiB")
    tell(daemon, "set", "g", "weight=9")
    box.config({"a": {"size": "8MiB", "weight": 60}, "n": {"size": "1MiB", "group": "g"}},
               groups={"g": GROUPS["g"]}, model={**MODEL, "rrandiops": 1234}, qos={"min": 50, "max": 50})
    if how == "reload":
        assert "weight=7 has lapsed" in tell(daemon, "reload").stderr
    elif how == "SIGHUP":
        daemon.process.send_signal(signal.SIGHUP)
        wait_until(lambda: "reloaded" in daemon.log(), "the reload")
    else:
        daemon.restart()
    assert tree(daemon) == {"g": (None, 9), "a": (None, 60, 12), "n": ("g", 100, 1)}
    assert "weight=7 has lapsed" in daemon.log()
    handle = box.connect(daemon.uri("n"))
    assert daemon.status()["model"]["rrandiops"] == 1234
    wait_until(lambda: handle.pread(512, 0) and daemon.status()["vrate_percent"] == 50, "the new bounds")


def test_a_reload_changes_what_requests_cost(box):
    daemon = box.serve(A)
    box.config(A, model={**MODEL, "rbps": 10 * MIB})
    tell(daemon, "reload")
    box.connect(daemon.uri("a")).pread(MIB, 0)
    assert daemon.status()["disks"][0]["total"]["device_seconds"] > 0.05


def test_a_bad_reload_changes_nothing_and_says_why(box):
    daemon = box.serve({**A, "b": {"size": "8MiB"}})
    before = everything(box, daemon)
    good = {"a": {"size": "9MiB", "weight": 1}}  # and b goes
    for disks, tables, told in [
        ({**good, "n": {"size": "1MiB", "wieght": 1}}, {}, "wieght"),
        ({**good, "n": {"size": "1TiB"}}, {}, "disks.n.size"),
        ({**good, "b": {"size": "1MiB"}}, {}, "cannot shrink"),
        (good, {"control": {"policy": "none"}}, "control.policy: a change to this key needs a restart"),
        (good, {"run_dir": str(box.dir / "other"), "nbd": {"reconnect": "1s"}}, "or to reconnect"),
        (good, {"device": {"path": "other.img"}}, "device.path"),
        (good, {"model": {"rbps": 1000}}, "rates are missing"),
        (good, {"model": {**MODEL, "plugin": "missing.so"}}, "model.plugin"),
    ]:
        box.config(disks, **tables)
        assert told in tell(daemon, "reload", "--force", status=2).stderr
        assert everything(box, daemon) == before

    daemon.config.write_text("[disks")
    daemon.process.send_signal(signal.SIGHUP)
    wait_until(lambda: f"reload: {daemon.config}:1" in daemon.log(), "the complaint")
    assert everything(box, daemon) == before
    tell(daemon, "set", "a", "weight=2")


def test_a_bad_change_changes_nothing_and_says_why(box):
    daemon = box.serve(A, groups=GROUPS)
    before = everything(box, daemon)
    for words, told in [
        ("set a weight=1 size=1MiB", "cannot shrink"), ("set a size=9MiB weight=0", "out of range"),
        ("set a wieght=1", '"weight"'), ("set a weight", "KEY=VALUE"), ("set a weight=1 weight=2", "twice"),
        ("set a group=x", 'no group "x"'), ("set g parent=g", "inside itself"), ("set g size=1MiB", "size"),
        ("set x weight=1", "no disk or group"), ("set a", "nothing to change"),
        ("set a tcp=127.0.0.1:10809", "disks.a.tcp"), ("disk resize a --size 1TiB", "does not fit"),
        ("disk resize x --size 1MiB", "no disk"), ("disk remove g --yes", "no disk"),
        ("disk create n --size 1TiB", "does not fit"), ("disk create n --size 1000", "unit"),
        ("disk create g --size 1MiB", "already"), ("disk create n", "fairdisk disk create --help"),
    ]:
        assert told in tell(daemon, *words.split(), status=2).stderr
    for method, path, body, status in [
        ("POST", "/disks", {"size": "1MiB"}, 400), ("POST", "/disks", {"name": "n"}, 400),
        ("POST", "/disks", [], 400), ("POST", "/disks", b"{", 400), ("PATCH", "/disks/a", {}, 400),
        ("PATCH", "/disks/a", {"weight": [1]}, 400), ("PATCH", "/disks/a", {"weight": 1.5}, 400),
        ("PATCH", "/disks/a", {"name": "n"}, 400), ("PATCH", "/groups/a", {"weight": 1}, 404),
        ("GET", "/disks/x", None, 404), ("GET", "/reload", None, 405),
    ]:
        answer = ask(daemon, method, path, body)
        assert answer[0] == status and answer[1]["error"]
    assert everything(box, daemon) == before


def test_odd_text_is_refused_wherever_it_is_given(box):
    daemon = box.serve(A, groups=GROUPS)
    before = everything(box, daemon)
    for raw in [b"../x", b"a/../a", b"a b", b"a\"'`x`$(x)", b"a\nb", b"-a", b"a\xff", b"a?x", b"%61",
                b"x" * 300]:
        text = os.fsdecode(raw)
        for words in [("disk", "create", "--size", "1MiB", "--", text),
                      ("disk", "remove", "--yes", "--", text),
                      ("disk", "create", "n", "--size", "1MiB", f"--group={text}"),
                      ("disk", "resize", "a", f"--size={text}"), ("set", "--", text, "weight=1"),
                      ("set", "a", f"owner={text}"), ("set", "--", "a", f"{text}=1")]:
            assert tell(daemon, *words, status=2).stderr.count("\n") == 1
        name = json.dumps(raw.decode("latin-1"), ensure_ascii=False).encode("latin-1")
        assert ask(daemon, "POST", "/disks", b'{"size": "1MiB", "name": %s}' % name)[0] == 400
        segment = "".join(f"%{byte:02x}" for byte in raw)
        assert ask(daemon, "DELETE", f"/disks/{segment}")[0] == 404
        assert ask(daemon, "PATCH", f"/groups/{segment}", {"weight": 1})[0] == 404
    assert ask(daemon, "DELETE", "/disks/a%00")[0] == 404
    assert everything(box, daemon) == before


def test_changes_that_come_together_are_made_one_at_a_time(box):
    daemon = box.serve({})
    with concurrent.futures.ThreadPoolExecutor(8) as threads:
        statuses = threads.map(lambda name: ask(daemon, "POST", "/disks", {"name": name, "size": MIB})[0],
                               "aabbccddeeffgghh")
    assert sorted(statuses) == [201] * 8 + [400] * 8
    assert len(tree(daemon)) == 8


@pytest.mark.parametrize("kind", ["file", "loop-512"])
def test_a_pool_takes_up_its_grown_device(box, kind):
    path = blank_device(box, kind, 32 * MIB)
    daemon = box.serve(A, device={"path": str(path)})

    def grow_device(size):
        os.truncate(box.dir / "device.img", size)
        if kind != "file":
            run("losetup", "--set-capacity", path)

    tell(daemon, "disk", "resize", "a", "--size", "40MiB", status=2)
    grow_device(64 * MIB)
    tell(daemon, "disk", "resize", "a", "--size", "40MiB")
    handle = box.connect(daemon.uri("a"))
    handle.pwrite(b"end", 40 * MIB - 3)
    grow_device(96 * MIB)
    assert daemon.status()["pool"]["size_bytes"] == 96 * MIB
    assert handle.pread(4, 40 * MIB - 4) == b"\0end"


@pytest.mark.parametrize("kind, seed", [("file", 1), ("ramfs", 2), ("loop-4k-no-zeroing", 3)])
def test_no_disk_shows_the_old_data_of_another(box, kind, seed):
    """Disks are mostly filled, in a pool so small that nearly all new space has had an owner."""
    random = Random(seed)
    daemon = box.serve({}, device={"path": str(blank_device(box, kind, 32 * MIB))})
    capacity = daemon.status()["pool"]["capacity_bytes"]
    contents = {}

    def check_and_fill(name, byte=None):
        handle = box.connect(daemon.uri(name))
        expected = contents[name]
        assert handle.get_size() == len(expected)
        assert_same(handle.pread(len(expected), 0), expected)
        if byte:
            start = random.choice([0, 0, random.randrange(len(expected))])
            expected[start:] = bytes([byte]) * (len(expected) - start)
            handle.pwrite(expected[start:], start)
        handle.shutdown()

    for step in range(1, 61):
        name = random.choice("abcd")
        size = len(contents.get(name, b"")) + 512 * random.randrange(1, 4 * MIB // 512)
        others = [len(data) for other, data in contents.items() if other != name]
        fits = sum(math.ceil(each / MIB) * MIB for each in [size, *others]) <= capacity
        if name in contents and (not fits or random.random() < 0.4):
            assert ask(daemon, "DELETE", f"/disks/{name}")[0] == 200
            del contents[name]
        elif fits:
            if name in contents:
                assert ask(daemon, "PATCH", f"/disks/{name}", {"size": size})[0] == 200
            else:
                assert ask(daemon, "POST", "/disks", {"name": name, "size": size})[0] == 201
            contents[name] = contents.get(name, bytearray()).ljust(size, b"\0")
            if random.random() < 0.1:
                daemon.kill()
                daemon.start()
            check_and_fill(name, step)
    daemon.restart()
    for name in contents:
        check_and_fill(name)
