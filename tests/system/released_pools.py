"""Sample pools of the released format versions, in pools/vN/.

Run as a program, this makes the sample for the build in FAIRDISK_BUILD_DIR. It needs root, for a ramfs, where
new space stays unscrubbed. When the format gains something, add it to fill() and describe().
"""

import hashlib
import json
import lzma
import struct
import sys
import tomllib
from pathlib import Path

from devices import OLD_DATA, format_version, overwrite, ramfs, read_label, unscrubbed_granules
from harness import MIB, MODEL, Daemon, Sandbox, ask_over, fairdisk, toml

SAMPLES = Path(__file__).parent / "pools"

# The samples were made with these, and must go on opening with them.
CONFIG = {
    "run_dir": "run",
    "device": {"path": "pool.img"},
    "groups": {"work": {"weight": 500}, "batch": {"parent": "work"}},
    "disks": {
        "db": {"size": "2MiB", "group": "work", "weight": 200},
        "removed": {"size": "2MiB"},
        "odd": {"size": MIB + 512, "group": "batch"},
    },
}
WIDER_CONFIG = {
    **CONFIG,
    "disks": {**CONFIG["disks"], "unserved": {"size": "1MiB"}},
    "docker": {"enable": True, "socket": "plugin.sock"},
}


def unpack(sample, path):
    """Returns what describe() gave in the sample's own release."""
    path.write_bytes(lzma.decompress((sample / "pool.img.xz").read_bytes()))
    return json.loads((sample / "seen.json").read_text())


def serve(box, directory, config):
    (directory / "fairdisk.toml").write_text(toml(config))
    return Daemon(box, directory / "fairdisk.toml", directory / "run").start()


def call_driver(directory, endpoint, **fields):
    status, answer = ask_over(directory / "plugin.sock", "POST", f"/VolumeDriver.{endpoint}",
                              {"Name": "volume", **fields})
    assert status == 200, answer
    return answer


def digests(box, daemon):
    """Of each served disk and snapshot, read over NBD."""
    found = {}
    status = daemon.status()
    for disk in status["disks"] + status["snapshots"]:
        handle = box.connect(daemon.uri(disk["name"]))
        digest, size = hashlib.sha256(), handle.get_size()
        for offset in range(0, size, MIB):
            digest.update(handle.pread(min(MIB, size - offset), offset))
        found[disk["name"]] = digest.hexdigest()
        handle.shutdown()
    return found


def describe(box, directory):
    """What a user can see of the pool in `directory`, apart from paths."""
    def by_name(items, *fields):
        return {item["name"]: {field: item[field] for field in fields} for item in items}

    stored_profile = read_label(directory / "pool.img")["profile"]  # before another device is measured
    daemon = serve(box, directory, CONFIG)
    status, disks = daemon.status(), ask_over(daemon.run_dir / "admin.sock", "GET", "/disks")[1]["disks"]
    daemon.stop()
    seen = {
        "pool": {key: status["pool"][key] for key in ["uuid", "size_bytes", "capacity_bytes", "free_bytes"]},
        "disks": by_name(disks, "uuid", "size_bytes", "served", "in_config", "group", "weight", "live"),
        "snapshots": by_name(status["snapshots"], "uuid", "time", "size_bytes", "space_bytes", "state"),
        "terms": by_name(status["disks"] + status["groups"],
                         "reserve_percent", "limit_percent", "limit_iops"),
        "groups": by_name(status["groups"], "parent", "weight"),
        "profile": tomllib.loads(fairdisk("profile", "--stored", daemon.config).stdout),
        "stored_profile": stored_profile,
    }
    daemon = serve(box, directory, WIDER_CONFIG)
    seen["sha256"] = digests(box, daemon)
    seen["volume"] = call_driver(directory, "Get")["Volume"]["Status"]
    daemon.stop()
    return seen


def stamp(box, daemon, disk, offset, length):
    """Writes 4 KiB blocks that say where they belong, and so compress well."""
    handle = box.connect(daemon.uri(disk))
    blocks = (struct.pack("8sQ", disk.encode(), at) * 256 for at in range(offset, offset + length, 4096))
    handle.pwrite(b"".join(blocks)[:length], offset)
    handle.shutdown()


def fill(box, directory):
    """Makes a pool with some of everything that the format can hold."""
    pool = directory / "pool.img"
    pool.write_bytes(OLD_DATA * 24 * MIB)
    config = directory / "fairdisk.toml"
    config.write_text(toml(CONFIG))
    fairdisk("init", "--force", config)
    fairdisk("profile", config)
    overwrite(pool, 7 * MIB, OLD_DATA * 15 * MIB)  # the profile's random bytes would not compress

    daemon = serve(box, directory, WIDER_CONFIG)
    overwrite(pool, 24 * MIB, OLD_DATA * 104 * MIB)
    call_driver(directory, "Create", Opts={"size": "8MiB", "weight": "30"})
    daemon.command("disk", "resize", "db", "--size", "4MiB")
    daemon.command("disk", "remove", "removed", "--yes")
    daemon.command("disk", "resize", "odd", "--size", 3 * MIB + 512)
    for disk, size in [("db", 4 * MIB), ("odd", 3 * MIB + 512), ("unserved", MIB), ("volume", MIB)]:
        stamp(box, daemon, disk, 0, size)
    daemon.command("set", "db", "weight=300", "reserve=20%")
    daemon.command("set", "odd", "group=", "read_only=true", "limit_iops=9000")
    daemon.command("set", "batch", "weight=7", "limit=40%")
    daemon.command("snapshot", "create", "db@first")
    daemon.command("disk", "create", "thin", "--size", "64MiB", "thin=true")
    daemon.command("disk", "create", "clone", "--from", "db@first", "thin=true")
    for disk in ["thin", "clone"]:
        stamp(box, daemon, disk, MIB - 4096, 16384)
    daemon.command("snapshot", "create", "thin@second", "clone@second")
    daemon.stop()

    # Control holds the scrub to this speed, so that it is cut short.
    slow = {"model": {**MODEL, "wbps": MIB}, "qos": {"min": 100, "max": 100}}
    daemon = serve(box, directory, {**CONFIG, **slow})
    daemon.command("disk", "create", "fresh", "--size", "12MiB", "--group", "batch")
    stamp(box, daemon, "fresh", 9 * MIB + 4096, 8192)
    stamp(box, daemon, "clone", 2 * MIB, 4096)
    daemon.stop()
    assert unscrubbed_granules(pool) > 0
    assert any(len(disk["extents"]) > 1 for disk in read_label(pool)["disks"])


def main():
    with Sandbox() as box:
        directory = ramfs(box)
        CONFIG["device"]["ephemeral"] = True
        fill(box, directory)
        sample = SAMPLES / f"v{format_version(directory / 'pool.img')}"
        if sample.exists():
            sys.exit(f"{sample} exists, and a released sample is never replaced")
        image = lzma.compress((directory / "pool.img").read_bytes())
        seen = describe(box, directory)
        del seen["profile"]  # it holds for this device only
    sample.mkdir(parents=True)
    (sample / "pool.img.xz").write_bytes(image)
    (sample / "seen.json").write_text(json.dumps(seen, indent=2) + "\n")


if __name__ == "__main__":
    main()
