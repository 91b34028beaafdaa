"""The manual's page on backups, on a PostgreSQL that runs pgbench in a pool as full as the README's."""

import os
import re
import shutil
from pathlib import Path

from harness import BUILD_DIR, MODEL, ROOT, Daemon, need, need_fuse, need_root, run, toml, wait_until
from manual import blocks, shell_lines
from test_attach import attach, mount_new
from test_manual_examples import confined

PAGE = ROOT / "docs/backups.md"


def serve(box, host, config):
    """Each GiB is 24 MiB."""
    path = box.dir / host / "fairdisk.toml"
    path.parent.mkdir()
    config = re.sub(r"(\d+)GiB", lambda size: f"{24 * int(size[1])}MiB", config)
    path.write_text(f'run_dir = "run"\n{config}\n{toml({"model": MODEL})}')
    daemon = Daemon(box, path, path.parent / "run").start()
    box.callback(daemon.command, "stop", check=False)
    return daemon


class Shell:
    def __init__(self, box, standby):
        self.box = box
        ssh = box.dir / "bin/ssh"
        ssh.parent.mkdir()
        ssh.write_text(f'#!/bin/sh\nshift\nFAIRDISK_RUN_DIR={standby.run_dir} exec "$@"\n')
        ssh.chmod(0o755)
        programs = max(Path("/usr/lib/postgresql").glob("*/bin"))
        self.environment = {
            "PATH": f"{ssh.parent}:{BUILD_DIR}:{programs}:{os.environ['PATH']}",
            "PGHOST": str(box.dir / "sockets"),
            "RESTIC_REPOSITORY": str(box.dir / "restic"), "RESTIC_PASSWORD": "test", "HOME": str(box.dir)}

    def type(self, daemon, *lines):
        script = confined(self.box, "\n".join(line for line in lines if not line.startswith("systemctl")))
        return run("bash", "-eo", "pipefail", "-c", script, cwd=self.box.dir,
                   env={**self.environment, "FAIRDISK_RUN_DIR": str(daemon.run_dir)}).stdout

    def postgres(self, *command, start=run, **options):
        return start("runuser", "-u", "postgres", "--", *command, cwd="/", env=self.environment, **options)

    def start_pgbench(self, data):
        for folder in [data, self.box.dir / "sockets"]:
            folder.mkdir()
            shutil.chown(folder, "postgres")
        self.postgres("initdb", "--no-sync", "--wal-segsize=1", data)
        with open(data / "postgresql.conf", "a") as config:
            config.write(f"listen_addresses = ''\nunix_socket_directories = '{self.box.dir}/sockets'\n"
                         "max_wal_size = 16MB\nshared_buffers = 16MB\n")
        self.stop_later(data)
        self.postgres("pg_ctl", "-D", data, "-l", data / "log", "start")
        self.postgres("pgbench", "--initialize")
        bench = self.postgres("pgbench", "--no-vacuum", "--client=2", "--rate=200", "--time=600",
                              start=self.box.spawn)
        wait_until(lambda: int(self.postgres("psql", "-Atc",
                                             "select count(*) from pgbench_history").stdout) > 50,
                   "transactions")
        return bench

    def stop_later(self, data):
        self.box.callback(self.postgres, "pg_ctl", "-D", data, "stop", "--mode=immediate", check=False)


def test_the_page_backs_up_a_running_database_which_then_recovers_elsewhere(box):
    need_root()
    need_fuse()
    need("psql", "restic", "zstd", "mkfs.ext4")
    box.dir.chmod(0o755)
    (box.dir / "backup").mkdir()
    [(_, readme)] = blocks(ROOT / "README.md", "toml")
    primary, standby = serve(box, "primary", readme), serve(box, "standby", readme.partition("[disks")[0])
    shell = Shell(box, standby)
    bench = shell.start_pgbench(mount_new(box, attach(primary, "db")) / "data")
    first, several, nightly, restic, move, restore = [shell_lines(block) for _, block in blocks(PAGE, "sh")]

    box.callback(run, "umount", box.dir / "srv/db", check=False)
    shell.stop_later(box.dir / "srv/db/data")
    shell.type(primary, *move)
    assert shell.type(standby, *restore).splitlines()[-1] == "t"
    assert "automatic recovery" in (box.dir / "srv/db/data/log").read_text()

    [(_, units)] = blocks(PAGE, "ini")
    shell.type(primary, *first[:-1], *several, re.search(r"^ExecStart=(.*)", units, re.M)[1], "restic init",
               restic[0])
    assert bench.poll() is None
    # The first pool has no room for these.
    shell.type(standby, first[-1], *nightly, restic[1])
    for disk in ["restored", "from-zstd", "from-restic"]:
        run("e2fsck", "-fn", attach(standby, disk))
