"""The manual's configs and commands, run as a reader would, but moved into a sandbox and made smaller."""

import os
import re
import shutil

import pytest
from harness import (BUILD_DIR, GIB, MIB, MODEL, ROOT, Daemon, fairdisk, need, need_fuse, need_root, run,
                     toml, wait_until)
from manual import PAGES, blocks, shell_lines

# Docker and systemd are left to tests/guest, and these minutes of measuring to their own tests.
RUNNABLE = re.compile(r"(\w+=\$\()?(fairdisk (?!profile|tune)|(curl|dd|mkdir|mkfs\.ext4|u?mount|nbdcopy) )")
SERVING = re.compile(r"fairdisk serve |systemctl (enable --now|start) fairdisk$")
ABSOLUTE_PATH = re.compile(r"""(?<=[\s"'=>])/(?=\w)""")


def confined(box, text):
    """With every absolute path inside the sandbox, and each GiB shrunk to 6 MiB."""
    text = re.sub(r"(\d+)GiB", lambda size: f"{6 * int(size[1])}MiB", text)
    return ABSOLUTE_PATH.sub(f"{box.dir}/", text)


def is_config(block):
    return not re.search(r"^\[(engine\.volume_plugins|loads)", block, re.M)


def complete(box, block):
    """A config of this part of one, on a blank file, and with users that every system has."""
    text = re.sub(r'^(owner|access_group) = "[a-z]+"', r"\1 = 0", confined(box, block), flags=re.M)
    device = f'path = "{box.file("device.img", GIB)}"'
    text, paths = re.subn(r'^(device\.)?path = "[^"]*"', rf"\1{device}", text, flags=re.M)
    return text if paths else f"device.{device}\n{text}"


def test_every_config_passes_check(box):
    need_root()
    need("cc")
    [(_, plugin)] = blocks(ROOT / "docs/cost-models.md", "c")
    run("cc", "-shared", "-fPIC", f"-I{ROOT}/include", "-o", box.dir / "model.so", "-xc", "-", input=plugin)
    (box.dir / "db.psk").write_text(f"tenant:{os.urandom(32).hex()}\n")
    (box.dir / "db.psk").chmod(0o600)
    configs = [(page, block) for page in PAGES for _, block in blocks(page, "toml") if is_config(block)]
    assert configs
    for page, block in configs:
        config = box.dir / f"{page.stem}.toml"
        config.write_text(complete(box, block))
        fairdisk("check", config, env={"FAIRDISK_RUN_DIR": str(box.run_dir)})


class Reader:
    """Follows a page from top to bottom. A config whose first line names its file is saved there."""

    def __init__(self, box):
        self.box = box
        self.run_dir = box.dir / "run/fairdisk"
        self.run_dir.parent.mkdir()
        self.config = None
        self.daemon = None
        self.output = ""

    def follow(self, page, section=None, part=slice(None)):
        for language, block in blocks(page, "toml", "sh", section=section)[part]:
            if language == "sh" and "tests/guest/" not in block:
                self._type(shell_lines(block))
            elif named := re.match(r"# (\S+\.toml)\n", confined(self.box, block)):
                self.save(named[1], block)

    def save(self, name, block):
        self.config = self.box.dir / name
        self.config.parent.mkdir(parents=True, exist_ok=True)
        text = confined(self.box, block)
        self.config.write_text(f'run_dir = "{self.run_dir}"\n{text}\n{toml({"model": MODEL})}')

    def serve(self):
        self.daemon = Daemon(self.box, self.config, self.run_dir).start()
        self.box.callback(self.daemon.command, "stop", check=False)

    def _type(self, lines):
        if any(SERVING.match(line) for line in lines):
            self.serve()
        lines = [line for line in lines if RUNNABLE.match(line) and not SERVING.match(line)]
        script = confined(self.box, "\n".join(lines)).replace("curl ", "curl --fail --noproxy '*' ")
        script = re.sub(r"^fairdisk top\b[^>\n]*", "fairdisk top --count 1 ", script, flags=re.M)
        environment = {"PATH": f"{BUILD_DIR}:{os.environ['PATH']}", "FAIRDISK_RUN_DIR": str(self.run_dir)}
        self.output += run("bash", "-ec", script, cwd=self.box.dir, env=environment).stdout


def test_the_readme(box):
    need_root()
    need_fuse()
    reader = Reader(box)
    reader.follow(ROOT / "README.md")
    [_, db] = reader.daemon.status()["disks"]
    assert (db["weight"], db["reserve_percent"]) == (400, 30) and db["device"] in reader.output


def test_getting_started(box):
    need_root()
    need_fuse()
    need("mkfs.ext4")
    device = box.dir / "dev/disk/by-id/YOUR-SSD"
    device.parent.mkdir(parents=True)
    device.symlink_to(box.loop_device(box.file("ssd.img", GIB)))
    reader = Reader(box)
    try:
        reader.follow(ROOT / "docs/getting-started.md")
    finally:
        run("umount", box.dir / "srv/db", check=False)
    assert reader.daemon.process.wait(timeout=30) == 0
    assert "logs" in fairdisk("inspect", device).stdout


@pytest.mark.parametrize("page, trace", [
    ("commands", "removed disk cache"), ("api", "weight=300"), ("reserves", "scratch"),
    ("snapshots", "took snapshot db@backup")])
def test_a_pages_commands_work_on_the_example_config(box, page, trace):
    need("curl")
    reader = Reader(box)
    reader.save("fairdisk.toml", blocks(ROOT / "docs/config.md", "toml")[0][1].replace("20GiB", "48GiB"))
    reader.serve()
    reader.follow(ROOT / f"docs/{page}.md")
    assert trace in reader.daemon.log()


def test_simulating(box):
    page = ROOT / "docs/simulate.md"
    (box.dir / "scenarios").symlink_to(ROOT / "scenarios")
    reader = Reader(box)
    reader.follow(page)
    assert "10s to 20s: backup starts" in reader.output
    (box.dir / "own.toml").write_text(blocks(page, "toml")[0][1])
    assert "batch starts" in fairdisk("simulate", box.dir / "own.toml").stdout


STORAGE = ROOT / "docs/storage.md"
DATA = os.urandom(MIB)


def started(box, device):
    """A reader with the config of getting started on this [device], data on db, and a live change."""
    [(_, block)] = blocks(ROOT / "docs/getting-started.md", "toml")
    reader = Reader(box)
    reader.save("etc/fairdisk/fairdisk.toml", re.sub(r"path = .*", device, block))
    reader.serve()
    client = box.connect(reader.daemon.uri("db"))
    client.pwrite(DATA, 59 * MIB)
    client.shutdown()
    wait_until(lambda: not reader.daemon.disk("db")["holder"], "the client to leave")
    reader.daemon.command("set", "db", "weight=700")
    return reader


def edit(config, old, new):
    assert old in config.read_text()
    config.write_text(config.read_text().replace(old, new))


def data_of(box, daemon):
    client = box.connect(daemon.uri("db"))
    data = client.pread(MIB, 59 * MIB)
    client.shutdown()
    return data


def drive(box, name, size, sector_size=512):
    link = box.dir / "dev/disk/by-id" / name
    link.parent.mkdir(parents=True, exist_ok=True)
    link.symlink_to(box.loop_device(box.file(f"{name}.img", size), sector_size))
    return link


def test_a_full_disk_and_a_full_pool(box):
    reader = started(box, 'path = "pool.img"\nsize = "170MiB"')
    daemon = reader.daemon
    reader.follow(STORAGE, "When a disk is full")
    assert daemon.disk("db")["size_bytes"] == 90 * MIB
    assert "does not fit" in daemon.refusal("disk", "resize", "db", "--size", "+30MiB", status=2)

    reader.follow(STORAGE, "When the pool is full", slice(1))
    daemon.command("disk", "resize", "db", "--size", "+30MiB")
    assert "does not fit" in daemon.refusal("disk", "resize", "db", "--size", "+60MiB", status=2)

    edit(reader.config, "170MiB", "256MiB")
    reader.follow(STORAGE, "When the pool is full", slice(1, None))
    daemon.command("disk", "resize", "db", "--size", "+60MiB")
    assert [disk["name"] for disk in daemon.status()["disks"]] == ["db"] and data_of(box, daemon) == DATA


def test_moving_a_pool(box):
    reader = started(box, 'path = "/old.img"\nsize = "170MiB"')
    reader.follow(STORAGE, "Moving a pool", slice(1))
    uuid = re.search(r"^pool: +([\w-]+)", reader.output, re.M)[1]

    # Another host has only a copy of the file, and the config.
    run("cp", "--sparse=always", box.dir / "old.img", box.dir / "new.img")
    (box.dir / "old.img").unlink()
    reader.config.with_suffix(".toml.pool").unlink()
    shutil.rmtree(reader.run_dir)
    edit(reader.config, 'old.img"', f'mistyped.img"\nuuid = "{uuid}"')
    assert fairdisk("check", reader.config, check=False).returncode != 0
    edit(reader.config, "mistyped.img", "new.img")

    reader.follow(STORAGE, "Moving a pool", slice(1, None))
    assert data_of(box, reader.daemon) == DATA and reader.daemon.disk("db")["weight"] == 700


def test_replacing_a_device_by_a_larger_one(box):
    old, new = drive(box, "YOUR-SSD", 170 * MIB), drive(box, "NEW-SSD", 256 * MIB, sector_size=4096)
    reader = started(box, 'path = "/dev/disk/by-id/YOUR-SSD"')
    uuid = reader.daemon.status()["pool"]["uuid"]
    reader.follow(STORAGE, "Replacing a device", slice(1))
    edit(reader.config, f'{old}"', f'{new}"\nuuid = "{uuid}"')
    reader.follow(STORAGE, "Moving a pool", slice(1, None))
    assert reader.daemon.status()["pool"]["size_bytes"] == 256 * MIB
    assert data_of(box, reader.daemon) == DATA and reader.daemon.disk("db")["weight"] == 700


def test_replacing_a_device_by_a_smaller_one(box):
    reader = started(box, 'path = "pool.img"\nsize = "170MiB"')
    smaller = box.serve({}, run_dir=str(box.dir / "run/new"),
                        device={"path": str(box.pool), "size": "80MiB"})
    reader.follow(STORAGE, "Replacing a device", slice(1, None))
    assert data_of(box, smaller) == DATA
