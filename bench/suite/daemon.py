"""Runs `fairdisk serve`."""

import contextlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from .processes import Child, started, succeeds

Settings = Mapping[str, str | int]


@dataclass(frozen=True)
class Daemon:
    program: Path
    directory: Path  # for its config, its sockets and its mount
    extra_lines: Sequence[str] = ()

    @staticmethod
    def socket(disk: str) -> str:
        """Relative to the directory."""
        return f"run/disks/{disk}.sock"

    @contextlib.contextmanager
    def serving(self, settings: Settings) -> Iterator[Child]:
        """Enters once the disks are ready. The keys of `settings` are dotted."""
        lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in settings.items()]
        config = self.directory / "fairdisk.toml"
        config.write_text("\n".join(['run_dir = "run"', *lines, *self.extra_lines, ""]), encoding="utf-8")
        with started([self.program, "serve", config], self.directory) as child:
            try:
                child.wait_until(lambda: self._command("status"))
                yield child
            finally:
                self._command("stop")  # a signal would leave front ends waiting for the next engine

    def _command(self, name: str) -> bool:
        return succeeds([self.program, name, "--run-dir", self.directory / "run"])
