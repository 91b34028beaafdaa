"""The engine is killed under fio, which verifies what it writes.

FAIRDISK_KILLS=100 gives the long form, which holds the pause to the promised 2 s and so needs a quiet
machine. Add `-s` to see the figures.
"""

import os
import random
import time

import pytest

from files import disk_status, serve_files
from harness import wait_until
from verified_load import SPAN, Load, load_on

KILLS = int(os.environ.get("FAIRDISK_KILLS", 4))


def test_the_load_notices_a_block_that_was_right_before(box):
    daemon = box.serve({"a": {"size": "32MiB", "shared": True}, "b": {"size": "32MiB"}})
    load = Load(box, daemon, box.dir, "nbd")
    wait_until(lambda: disk_status(daemon, "a")["total"]["write"]["bytes"] > SPAN, "a whole pass")
    meddler = box.connect(daemon.uri("a"))
    stale = meddler.pread(SPAN, 0)
    assert "verify:" in wait_until(lambda: meddler.pwrite(stale, 0) or load.complaint("a"), "fio to complain")


@pytest.mark.parametrize("front_end", ["nbd", "fuse"])
def test_kills_of_the_engine_cost_a_short_pause_and_nothing_else(box, front_end):
    daemon, files = serve_files(box)
    generator = random.Random(1)
    with load_on(box, daemon, files, front_end) as load:
        for kill in range(KILLS):
            time.sleep(generator.uniform(0, 0.1))
            daemon.kill()
            if kill % 4 == 3:  # once more, while it starts or greets its front ends
                daemon.start(wait=False)
                time.sleep(generator.uniform(0, 0.08))
                daemon.kill()
            daemon.start()
            load.await_progress()
