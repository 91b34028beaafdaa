"""The log, as systemd's journal gets it."""

import os
import re

import nbd
import pytest
from harness import FAIRDISK, GIB, unix_uri, wait_until


def serve_to_journal(box, config):
    journal = box.new_log("journal")
    stream = journal.stat()
    with open(journal, "ab") as stderr:
        process = box.spawn(FAIRDISK, "serve", config, stderr=stderr,
                            env={**os.environ, "JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"})
    return process, journal


def test_every_line_has_a_priority_and_a_front_end_logs_nothing_per_request(box):
    _, journal = serve_to_journal(box, box.config())
    wait_until(lambda: "<6>serving" in journal.read_text(), "the daemon to start")
    client = box.connect(unix_uri(box.run_dir / "disks/a.sock"))
    for _ in range(200):
        client.pread(512, 0)
        with pytest.raises(nbd.Error):
            client.pread(512, GIB)
    lines = journal.read_text().splitlines()
    assert all(re.match(r"<[346]>[^\d]", line) for line in lines)
    complaints = [line for line in lines if not re.match("<6>(made|serving)", line)]
    assert all(line.startswith("<4>disk a: nbdkit: invalid request") for line in complaints)
    assert 20 <= len(complaints) <= 25 and complaints[-1].endswith("may be left out)")


def test_the_reason_for_a_failed_start_is_an_error(box):
    process, journal = serve_to_journal(box, box.dir / "missing.toml")
    assert process.wait(timeout=30) == 2
    assert re.fullmatch(r"<3>.*missing\.toml.*\n", journal.read_text())
