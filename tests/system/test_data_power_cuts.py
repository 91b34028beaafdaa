"""Cuts the power at random points of requests, changes to the pool, scrubbing and profiling.

The long form: FAIRDISK_POWER_CUTS=200, which also cuts whole profiles. FAIRDISK_SEED picks other cuts.
"""

import itertools
import json
import os
from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest

from devices import OLD_DATA, ModelDisk, overwrite, wait_until_unlocked
from harness import MIB, Daemon, fairdisk
from paths import connect, settings_for
from promises import BrokenPromise, Promises

CUTS = int(os.environ.get("FAIRDISK_POWER_CUTS", 0))
SEED = os.environ.get("FAIRDISK_SEED", "1")
FAST = "slowdown 0.01"


class Site:
    """A daemon on a device that is full of old data, with all that its users have been told."""

    def __init__(self, box, path, threads=1, kind="file"):
        self.random = Random(f"{SEED} {path} {threads} {kind}")
        self.modeldisk = ModelDisk(box, 36 * MIB)
        self.modeldisk.command(FAST)
        overwrite(self.modeldisk.path, 7 * MIB, OLD_DATA * 27 * MIB)
        self._device = self.modeldisk.as_block_device() if kind == "block" else self.modeldisk.path

        self._box, self._path = box, path
        self._config = box.config({name: {"size": "2MiB"} for name in "ab"}, engine={"threads": threads},
                                  device={"path": str(self._device)}, **settings_for(box, path))
        fairdisk("init", "--force", self._config)
        self.modeldisk.command("volatile 1")
        self._daemon = Daemon(box, self._config, box.run_dir).start()
        self._disks = self._attempted = {name: (2 * MIB, 100) for name in "ab"}  # sizes and weights
        self._promises = {}
        self._clients = []
        self._check()

    def cut_requests(self):
        self._cut(150, *self._tenants("aaabb"))

    def cut_changes(self):
        """With no tenant, whose flushes would make up for one that is missing."""
        self._cut(20, self._change)

    def cut_changes_under_load(self):
        self._cut(300, self._change, *self._tenants("ab"))

    def cut_scrubbing(self):
        if "new" in self._disks:
            self._manage("new", None, "disk", "remove", "new", "--yes")
        self.modeldisk.command("fallocate 0", "slowdown 2")
        self._manage("new", (8 * MIB, 100), "disk", "create", "new", "--size", 8 * MIB)
        self._promises["new"] = Promises()
        self._promises["new"].grow(8 * MIB)
        self._cut(40, *self._tenants(["new", "new"]))

    def cut_profile(self, which=None):
        self._daemon.stop()
        before = self._stored_profile()
        early = f"delay={self.random.randrange(200)}"
        self.modeldisk.command("slowdown 1", f"cut {self._seed()} {which or early}")
        made = fairdisk("profile", self._config, check=False)
        assert not self.modeldisk.counter("powered"), made.stderr
        self._restart()
        if made.returncode == 0:
            assert self._stored_profile() == made.stdout
        elif not which:
            assert self._stored_profile() == before

    def _seed(self):
        return self.random.choice([0, self.random.randrange(1 << 30)])

    def _stored_profile(self):
        return fairdisk("profile", "--stored", self._config, check=False).stdout

    def _cut(self, latest, *users):
        """Each user repeats its step until that fails. What was acknowledged even after the cut counts."""
        def repeat(step, random):
            try:
                while True:
                    step(random)
            except OSError:
                if self.modeldisk.counter("powered"):
                    raise

        self.modeldisk.command(f"cut {self._seed()} delay={self.random.randrange(latest)}")
        with ThreadPoolExecutor(len(users)) as threads:
            for user in [threads.submit(repeat, step, Random(self.random.random())) for step in users]:
                user.result()
        self._disconnect()
        self._daemon.kill()
        self._restart()

    def _tenants(self, names):
        def tenant(promises, client):
            return lambda random: promises.send_any(client, random)
        return [tenant(self._promises[name], self._connect(name)) for name in names]

    def _change(self, random):
        name = random.choice("cd")
        size, weight = self._disks.get(name, (0, 100))
        larger = size + 512 * random.randint(1, 3000)
        action = random.choice(["resize", "set", "remove"])
        if not size:
            self._manage(name, (larger, weight), "disk", "create", name, "--size", f"{larger}B")
        elif action == "resize" and larger <= 4 * MIB:
            self._manage(name, (larger, weight), "disk", "resize", name, "--size", f"{larger}B")
        elif action == "set":
            self._manage(name, (size, weight + 1), "set", name, f"weight={weight + 1}")
        else:
            self._manage(name, None, "disk", "remove", name, "--yes")

    def _manage(self, name, outcome, *command):
        self._attempted = {key: value for key, value in {**self._disks, name: outcome}.items() if value}
        result = fairdisk(*command, "--run-dir", self._box.run_dir, check=False)
        if result.returncode != 0:
            raise OSError(result.stderr)
        self._disks = self._attempted
        if not outcome:
            self._promises.pop(name, None)

    def _connect(self, name):
        self._clients.append(connect(self._box, self._daemon, self._path, name))
        return self._clients[-1]

    def _disconnect(self):
        while self._clients:
            self._clients.pop().close()

    def _restart(self):
        wait_until_unlocked(self._device)
        self.modeldisk.command("power 1", FAST, f"fallocate {self.random.randrange(2)}")
        self._daemon.start()
        self._check()
        self.modeldisk.command(f"slowdown {self.random.choice([0.01, 0.3])}")

    def _check(self):
        listed = json.loads(fairdisk("disk", "list", "--json", "--run-dir", self._box.run_dir).stdout)
        found = {disk["name"]: (disk["size_bytes"], disk["weight"]) for disk in listed["disks"]}
        if found not in (self._disks, self._attempted):
            raise BrokenPromise(f"the pool has {found}, and neither {self._disks} nor {self._attempted}")
        self._disks = self._attempted = found
        self._promises = {name: self._promises.get(name, Promises()) for name in found}
        for name, (size, _) in found.items():
            client, promises = self._connect(name), self._promises[name]
            promises.grow(size)
            promises.check(client.read(0, size))
            if name not in "ab" and promises.settled != OLD_DATA * size:  # for the next owner of its space
                promises.settled = OLD_DATA * size
                client.write(0, promises.settled)
                client.flush()
        self._disconnect()


SITES = [("nbdkit", 1, "file"), ("fuse", 1, "file"), ("direct", 1, "file"),
         ("nbdkit", 2, "block"), ("fuse", 2, "file"), ("direct", 2, "block")]
ROUNDS = [Site.cut_requests, Site.cut_changes, Site.cut_scrubbing, Site.cut_requests,
          Site.cut_changes_under_load, Site.cut_profile, Site.cut_requests, Site.cut_changes,
          Site.cut_scrubbing]


@pytest.mark.parametrize("path, threads, kind", SITES)
def test_power_cuts_lose_nothing_acknowledged_and_show_no_old_data(box, path, threads, kind):
    site = Site(box, path, threads, kind)
    first = 3 * SITES.index((path, threads, kind))
    for cut in itertools.islice(itertools.cycle(ROUNDS), first, first + max(3, -(-CUTS // len(SITES)))):
        cut(site)


@pytest.mark.skipif(not CUTS, reason="a whole profile takes long; set FAIRDISK_POWER_CUTS")
def test_a_cut_while_a_profile_is_stored_leaves_a_whole_pool(box):
    site = Site(box, "nbdkit")
    for step in range(4):  # two labels, each written and flushed
        site.cut_profile(f"ops=write to={4 * MIB} delay={step}")


@pytest.mark.parametrize("path, left_out, cut", [
    ("direct", "flushes", Site.cut_requests), ("fuse", "fua", Site.cut_requests),
    ("nbdkit", "flushes", Site.cut_changes)])
def test_the_cuts_find_a_flush_that_is_left_out(box, path, left_out, cut):
    site = Site(box, path)
    site.modeldisk.command(f"{left_out} 0")
    with pytest.raises(AssertionError, match="which is none of|and neither|both labels"):
        for _ in range(30):
            cut(site)
