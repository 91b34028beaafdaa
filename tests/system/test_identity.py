"""The storage that is served is the storage that was meant."""

import json
import os
import shutil

import nbd
import pytest

from devices import blank_device, ext4_with_4k_sectors, file_in, read_label
from files import open_file, serve_files
from harness import FAIRDISK, MIB, fairdisk, run, wait_until

DATA = b"fairdisk" * 64


def pool_with_data(box, disks=None, **tables):
    daemon = box.serve(disks, **tables)
    client = box.connect(daemon.uri("a"))
    client.pwrite(DATA, 0)
    client.shutdown()
    return daemon


def data_of(box, daemon, name):
    client = box.connect(daemon.uri(name))
    data = client.pread(len(DATA), 0)
    client.shutdown()
    return data


def refusal(*command):
    result = fairdisk(*command, check=False, timeout=10)
    assert result.returncode != 0
    return result.stderr


@pytest.mark.parametrize("command", ["serve", "check", "profile", "tune"])
def test_a_config_refuses_a_path_that_no_longer_leads_to_its_pool(box, command):
    daemon = pool_with_data(box)
    daemon.stop()
    box.pool.rename(box.dir / "aside")
    assert "is gone" in refusal(command, daemon.config) and not box.pool.exists()
    box.file("pool.img", 256 * MIB)
    assert "blank" in refusal(command, daemon.config)
    fairdisk("init", box.config(name="other.toml"))
    before = read_label(box.pool)
    assert "fairdisk init" in refusal(command, daemon.config)
    assert read_label(box.pool) == before


def test_init_accepts_another_pool_as_it_is_or_starts_afresh(box):
    daemon = pool_with_data(box)
    daemon.stop()
    box.pool.rename(box.dir / "aside")
    fairdisk("init", daemon.config)
    assert data_of(box, daemon.start(), "a") == bytes(len(DATA))
    daemon.stop()
    (box.dir / "aside").rename(box.pool)
    assert "accepted" in fairdisk("init", daemon.config).stdout
    assert data_of(box, daemon.start(), "a") == DATA


def test_only_an_ephemeral_pool_may_lie_in_memory_or_come_back_blank(box):
    pool = box.mount("none", "-t", "tmpfs") / "pool.img"
    device = {"path": str(pool), "size": "96MiB"}
    assert "device.ephemeral" in refusal("serve", box.config(device={**device, "ephemeral": None}))
    daemon = pool_with_data(box, device={**device, "ephemeral": True})
    daemon.stop()
    pool.unlink()
    assert data_of(box, daemon.start(), "a") == bytes(len(DATA))


@pytest.mark.parametrize("harm", ["deleted", "replaced", "truncated"])
def test_nothing_is_called_durable_in_a_file_that_the_next_start_would_not_find(box, harm):
    daemon = box.serve()
    client = box.connect(daemon.uri("a"))
    {"deleted": box.pool.unlink, "replaced": lambda: box.file("new", MIB).rename(box.pool),
     "truncated": lambda: os.truncate(box.pool, 200 * MIB)}[harm]()
    client.pwrite(DATA, 0)
    with pytest.raises(nbd.Error):
        client.flush()
    with pytest.raises(nbd.Error):
        client.pwrite(DATA, 0, nbd.CMD_FLAG_FUA)
    assert "its file" in daemon.status()["pool"]["problem"]
    assert "PROBLEM" in daemon.command("status").stdout


@pytest.mark.parametrize("restart", [False, True])
def test_a_disk_that_is_renamed_in_the_config_is_not_made_anew(box, restart):
    daemon = pool_with_data(box, {"a": {"size": "8MiB", "weight": 300, "shared": True}})
    box.config({"postgres": {"size": "8MiB", "weight": 300}})
    said = daemon.restart().log() if restart else daemon.refusal("reload", status=2)
    assert "fairdisk disk rename a postgres" in said
    assert not daemon.socket("postgres").exists()
    daemon.command("disk", "rename", "a", "postgres")
    assert (data_of(box, daemon, "postgres"), daemon.disk("postgres")["weight"]) == (DATA, 300)
    assert daemon.command("reload").stderr == ""
    [disk] = json.loads(daemon.restart().command("disk", "list", "--json").stdout)["disks"]
    assert (disk["name"], disk["in_config"], disk["live"]) == ("postgres", True, {})


def test_force_makes_the_new_disk_and_keeps_the_old(box):
    daemon = pool_with_data(box, {"a": {"size": "8MiB"}})
    box.config({"b": {"size": "8MiB"}})
    daemon.command("reload", "--force")
    box.config({"b": {"size": "8MiB"}, "c": {"size": "8MiB"}})
    daemon.command("reload")
    box.config({"a": {"size": "8MiB"}})
    daemon.command("reload")
    assert data_of(box, daemon, "a") == DATA


def test_a_renamed_group_does_not_free_its_volumes_from_its_limit(box):
    daemon = box.serve(groups={"batch": {"limit_iops": 100}})
    daemon.command("disk", "create", "v", "--size", "1MiB", "--group", "batch")
    box.config(groups={"jobs": {"limit_iops": 100}})
    assert "group batch has left the file" in daemon.command("reload").stderr
    status = daemon.restart().status()
    assert daemon.disk("v")["group"] == "batch"
    assert {group["name"]: group["limit_iops"] for group in status["groups"]} == {"batch": 100, "jobs": 100}
    daemon.command("set", "v", "group=jobs")
    assert [group["name"] for group in daemon.status()["groups"]] == ["jobs"]


def test_a_sparse_copy_has_its_space_reserved_again(box):
    daemon = pool_with_data(box)
    daemon.stop()
    run("cp", "--sparse=always", box.pool, box.dir / "copy")
    (box.dir / "copy").rename(box.pool)
    assert box.pool.stat().st_blocks * 512 < 32 * MIB
    daemon.start()
    assert box.pool.stat().st_blocks * 512 >= 64 * MIB


def test_a_create_that_finds_the_host_full_keeps_no_space(box):
    host = ext4_with_4k_sectors(box, 96 * MIB)
    daemon = box.serve({}, device={"path": str(file_in(host, 64 * MIB))})  # which is sparse
    with open(host / "filler", "wb") as filler:
        os.posix_fallocate(filler.fileno(), 0, shutil.disk_usage(host).free - 16 * MIB)
    before = shutil.disk_usage(host).free
    assert "No space" in daemon.refusal("disk", "create", "big", "--size", "50MiB")
    assert shutil.disk_usage(host).free > before - MIB
    assert daemon.restart().status()["disks"] == []


@pytest.mark.parametrize("copy", ['cp "$0" "$1"', 'dd conv=sparse bs=64k if="$0" of="$1"'], ids=["cp", "dd"])
def test_a_sparse_image_that_is_copied_onto_a_file_leaves_none_of_the_old_bytes(box, copy):
    daemon, files = serve_files(box, {"a": {"size": "8MiB"}})
    (files / "a").write_bytes(b"o" * 8 * MIB)
    image = box.file("image", 8 * MIB)
    with open(image, "r+b") as sparse:
        os.pwrite(sparse.fileno(), DATA, 3 * MIB)
    wait_until(lambda: not daemon.disk("a")["connections"], "the file to close")
    run("sh", "-c", copy, image, files / "a")
    run("cmp", files / "a", image)


def test_a_truncated_file_is_short_only_for_its_one_user_and_grows_by_zeros(box):
    daemon, files = serve_files(box, {"a": {"size": "8MiB"}})
    file = open_file(box, files / "a")
    file.write(b"o" * 8192)
    file.truncate(1)
    assert os.fstat(file.fileno()).st_size == 1
    assert run("stat", "-c", "%s", files / "a").stdout == f"{8 * MIB}\n"
    os.posix_fallocate(file.fileno(), 4000, 96)
    assert os.fstat(file.fileno()).st_size == 4096
    other = open_file(box, files / "a", os.O_RDONLY)
    assert os.fstat(file.fileno()).st_size == 8 * MIB
    assert other.read(8192) == b"o" + bytes(4095) + b"o" * 4096


def test_the_gaps_of_one_descriptor_spare_what_another_has_written(box):
    daemon, files = serve_files(box)
    creator, other = open_file(box, files / "a", os.O_RDWR | os.O_TRUNC), open_file(box, files / "a")
    os.pwrite(other.fileno(), DATA, 4096)
    os.pwrite(creator.fileno(), DATA, MIB)
    assert os.pread(other.fileno(), len(DATA), 4096) == DATA


def test_a_block_device_is_not_locked_against_udev(box):
    device = blank_device(box, "loop-512", 96 * MIB)
    box.serve(device={"path": str(device)})
    run("flock", "--shared", "--nonblock", device, "true")


def test_a_kernel_that_is_too_old_is_refused(box):
    result = run("setarch", "--uname-2.6", FAIRDISK, "serve", box.config(), check=False, timeout=10)
    assert result.returncode == 1 and "5.15" in result.stderr and not box.pool.exists()
