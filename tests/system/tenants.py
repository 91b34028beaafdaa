"""A daemon whose disks each wait for a known reason, for the tests of what shows that."""

from harness import MODEL, need, wait_until

GROUPS = {"work": {"weight": 300}}
DISKS = {
    "db": {"size": "4MiB", "group": "work", "reserve": "10%"},
    "capped": {"size": "4MiB", "group": "work", "limit_iops": 20},
    "batch": {"size": "4MiB", "limit": "90%"},
    "spare": {"size": "1MiB"},
}
CAUSES = {"db": "weight", "capped": "limit", "batch": "weight", "spare": None}

# So slow that the model, and not the machine, is what holds requests back.
SLOW = {**MODEL, "rrandiops": 300, "rseqiops": 300}


def serve_under_load(box, **tables):
    need("fio")
    daemon = box.serve(DISKS, groups=GROUPS, model=SLOW, qos={"min": 100, "max": 100}, **tables)
    busy = [disk for disk, cause in CAUSES.items() if cause]
    jobs = [word for disk in busy for word in (f"--name={disk}", f"--uri={daemon.uri(disk)}")]
    box.spawn("fio", "--thread", "--ioengine=nbd", "--rw=randread", "--iodepth=16", "--time_based",
              "--runtime=120", "--output=/dev/null", *jobs)
    wait_until(lambda: {disk["name"]: disk["throttled_by"] for disk in daemon.status()["disks"]} == CAUSES,
               "each disk to wait for its own reason")
    return daemon
