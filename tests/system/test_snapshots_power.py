"""Power cuts at random moments of writes, trims, snapshots, clones, reverts and removals, in a small pool."""

import errno
import os
import shutil
from random import Random

import nbd

from devices import ModelDisk, wait_until_unlocked
from harness import MIB, fairdisk

CUTS = int(os.environ.get("FAIRDISK_SNAPSHOT_CUTS", 25))
BLOCK, BLOCKS = 4096, 512
SECTOR = 512


class PowerCut(Exception):
    pass


class Pool:
    """What each disk and snapshot may hold: for each sector, a set of stamps, of which 0 stands for zeros."""

    def __init__(self, box, seed):
        self.box, self.random = box, Random(seed)
        self.device = ModelDisk(box, 32 * MIB)
        self.device.command("slowdown 0.02")
        self.daemon = box.serve({}, device={"path": str(self.device.path)}, nbd={"server": "direct"})
        self.device.command("volatile 1")
        self.sure, self.maybe = {}, {}  # the second is what an unanswered command would have made
        self.unflushed = {}
        self.handles = {}
        self.stamps = self.full = 0

    def pick(self, snapshot):
        names = [name for name in self.sure if ("@" in name) == snapshot]
        return self.random.choice(names) if names else None

    def handle(self, name):
        if name not in self.handles:
            self.handles[name] = self.box.connect(self.daemon.uri(name))
        return self.handles[name]

    def change(self, name):
        first = self.random.randrange(BLOCKS)
        count = self.random.randint(1, min(self.random.choice([2, 2, 200]), BLOCKS - first))
        self.stamps += 1
        stamp = 0 if self.random.random() < 0.2 else self.stamps
        sectors = range(first * 8, (first + count) * 8)
        unflushed = self.unflushed.setdefault(name, {})
        for sector in sectors:
            self.sure[name][sector] |= {stamp}
            unflushed.pop(sector, None)
        try:
            if stamp:
                self.handle(name).pwrite(stamp.to_bytes(8) * (count * BLOCK // 8), first * BLOCK)
            else:
                self.handle(name).trim(count * BLOCK, first * BLOCK)
            unflushed.update(dict.fromkeys(sectors, stamp))
        except nbd.Error as error:
            if error.errnum != errno.ENOSPC:
                raise
            assert self.daemon.disk(name)["thin"]
            self.full += 1

    def flushed(self, name, sectors):
        for sector, stamp in self.unflushed.get(name, {}).items():
            sectors[sector] = frozenset([stamp])
        return sectors

    def flush(self, name):
        self.handle(name).flush()
        self.flushed(name, self.sure[name])
        self.unflushed.pop(name, None)

    def command(self, name, outcome, *words):
        """`outcome` is what `name` then holds, or None if it is gone."""
        if handle := self.handles.pop(name, None):
            handle.shutdown()
        self.maybe = {name: outcome}
        result = self.daemon.command(*words, check=False)
        if not self.device.counter("powered"):
            raise PowerCut
        self.maybe = {}
        assert result.returncode == 0 or (outcome is not None and "MiB" in result.stderr), result.stderr
        if result.returncode == 0:
            self.unflushed.pop(name, None)
            self.sure.pop(name) if outcome is None else self.sure.update({name: outcome})

    def step(self):
        disk, snapshot, choice = self.pick(False), self.pick(True), self.random.randrange(30)
        new, thin = f"n{self.stamps}x{len(self.sure)}", self.random.choice(["thin=true", "thin=true",
                                                                            "thin=false"])
        self.stamps += 1
        if not disk or (choice == 0 and len(self.sure) < 7):
            self.command(new, [frozenset([0])] * BLOCKS * 8, "disk", "create", new, "--size", "2MiB", thin)
        elif choice < 3 and len(self.sure) < 7:
            name = f"{disk}@{new}"
            self.command(name, self.flushed(disk, list(self.sure[disk])), "snapshot", "create", name)
        elif choice == 3 and snapshot and len(self.sure) < 7:
            self.command(new, list(self.sure[snapshot]), "disk", "create", new, "--from", snapshot, thin)
        elif choice == 4 and snapshot:
            self.command(snapshot.partition("@")[0], list(self.sure[snapshot]), "snapshot", "revert",
                         snapshot, "--yes")
        elif choice == 5 and snapshot:
            self.command(snapshot, None, "snapshot", "remove", snapshot, "--yes")
        elif choice == 6 and not any(name.startswith(f"{disk}@") for name in self.sure):
            self.command(disk, None, "disk", "remove", disk, "--yes")
        elif choice < 12:
            self.flush(disk)
        else:
            self.change(disk)

    def cut_power(self):
        self.device.command(f"cut {self.random.randrange(1000)} delay={self.random.randrange(80)}")
        try:
            while self.device.counter("powered"):
                self.step()
        except (PowerCut, nbd.Error):
            assert not self.device.counter("powered")
        self.daemon.kill()
        self.handles, self.unflushed = {}, {}
        wait_until_unlocked(self.device.path)
        shutil.rmtree(self.daemon.run_dir / "losses")  # as a reboot would
        self.device.command("power 1")
        problems = fairdisk("verify", self.device.path, check=False).stdout.splitlines()
        assert all("is sound" in line or "the next start repairs it" in line for line in problems), problems
        self.daemon.start()

    def read(self, name):
        data = self.handle(name).pread(BLOCKS * BLOCK, 0)
        stamps = [data[at:at + 8] for at in range(0, len(data), SECTOR)]
        assert data == b"".join(stamp * (SECTOR // 8) for stamp in stamps)
        return [int.from_bytes(stamp) for stamp in stamps]

    def check(self):
        """What is found is from then on the only thing that may be."""
        status = self.daemon.status()
        found = {each["name"]: self.read(each["name"]) for each in status["disks"] + status["snapshots"]}
        for name in {*found, *self.sure}:
            choices = [self.sure.get(name), *([self.maybe[name]] if name in self.maybe else [])]
            assert any(name not in found if allowed is None else
                       name in found and all(map(frozenset.__contains__, allowed, found[name]))
                       for allowed in choices), name
        self.sure = {name: [frozenset([stamp]) for stamp in stamps] for name, stamps in found.items()}
        self.maybe = {}


def test_cuts_lose_nothing_flushed_change_no_snapshot_and_leak_no_space(box):
    pool = Pool(box, seed=1)
    for _ in range(CUTS):
        pool.cut_power()
        pool.check()
    for name in sorted(pool.sure, key=lambda name: "@" not in name):
        pool.command(name, None, "snapshot" if "@" in name else "disk", "remove", name, "--yes")
    left = pool.daemon.status()["pool"]
    assert left["free_bytes"] == left["capacity_bytes"]
    pool.daemon.stop()
    fairdisk("verify", pool.device.path)
    print(f"{CUTS} cuts, {pool.stamps} steps, {pool.full} writes to a full pool")
