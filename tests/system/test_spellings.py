"""A value means the same however it is spelled and saved, on each of the ways in."""

import itertools
import json
import tomllib

import pytest

from harness import MIB, ask_over, fairdisk

# Size, limit and weight. A script that was saved with CRLF leaves a CR on its last word.
SPELLINGS = [
    ("8M", "30%", 200),
    ("8 MiB", "30 %", 200),
    ("8mib", 30, 200),
    (8 * MIB, 30.0, 200),
    (" 8\u00a0Mi\r", "30%\r", "200\r"),
]
ENCODINGS = ["utf-8", "utf-8-sig"]


def assert_all_alike(daemon):
    found = [(disk["size_bytes"], disk["limit_percent"], disk["weight"]) for disk in daemon.status()["disks"]]
    assert found == [(8 * MIB, 30, 200)] * len(SPELLINGS)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_in_a_file(box, encoding):
    def config(spellings):
        return box.config({f"d{i}": dict(zip(["size", "limit"], each)) for i, each in enumerate(spellings)})

    clean = fairdisk("check", config([("8MiB", "30%", 200)] * len(SPELLINGS))).stdout
    saved = config(SPELLINGS)
    saved.write_text(saved.read_text(), encoding=encoding, newline="\r\n")
    assert tomllib.loads(fairdisk("check", saved).stdout) == tomllib.loads(clean)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_file_in_another_encoding_is_refused_with_the_remedy(box, encoding):
    saved = box.config()
    saved.write_text("# caf\u00e9\n" + saved.read_text(), encoding=encoding)
    result = fairdisk("check", saved, check=False)
    assert result.returncode == 2 and "save the file as UTF-8" in result.stderr


def test_an_hwdb_file_is_read_as_a_config_is(box):
    def check(encoding, newline):
        entry = ("block:*:name:Drive:*\n IOCOST_SOLUTIONS=naive\n IOCOST_MODEL_NAIVE=rbps=123456789\n"
                 " IOCOST_QOS_NAIVE=rlat=500\n")
        (box.dir / "drive.hwdb").write_text("# a drive\n" + entry, encoding=encoding, newline=newline)
        return fairdisk("check", box.config(hwdb="drive.hwdb", model=None), check=False)

    assert tomllib.loads(check("utf-8-sig", "\r\n").stdout)["model"]["rbps"] == 123456789
    assert "save the file as UTF-8" in check("utf-16", "\n").stderr


def test_on_the_command_line(box):
    daemon = box.serve({})
    for i, (size, limit, weight) in enumerate(SPELLINGS):
        daemon.command("disk", "create", f"d{i}", "--size", size, "--weight", weight)
        daemon.command("disk", "resize", f"d{i}", "--size", size)
        daemon.command("set", f"d{i}", f"limit={limit}")
    assert_all_alike(daemon)
    assert_all_alike(daemon.restart())


def test_over_http(box):
    daemon = box.serve({})
    for i, ((size, limit, weight), encoding) in enumerate(zip(SPELLINGS, itertools.cycle(ENCODINGS))):
        keys = {"name": f"d{i}", "size": size, "limit": limit, "weight": weight}
        body = json.dumps(keys, indent=1, ensure_ascii=False).replace("\n", "\r\n").encode(encoding)
        status, answer = ask_over(daemon.run_dir / "admin.sock", "POST", "/disks", body)
        assert status == 201, answer
    assert_all_alike(daemon)


def test_in_the_options_of_a_volume(box):
    daemon = box.serve({}, docker={"enable": True, "socket": "plugin.sock"})
    for shift in [0, 1]:  # Compose asks again for a volume that exists
        for i, spelling in enumerate(SPELLINGS[shift:] + SPELLINGS[:shift]):
            options = dict(zip(["size", "limit", "weight"], map(str, spelling)))
            call = {"Name": f"d{i}", "Opts": options}
            _, answer = ask_over(box.dir / "plugin.sock", "POST", "/VolumeDriver.Create", call)
            assert answer == {"Err": ""}
    assert_all_alike(daemon)
