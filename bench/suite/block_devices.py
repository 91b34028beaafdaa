"""The contenders for a file system: block devices that all show the same bytes of the pool's file."""

import contextlib
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from .pool import Pool, Region
from .processes import Failure, run, succeeds
from .servers import qemu_fuse_export, started_peer


@dataclass(frozen=True)
class Attached:
    path: str
    server: int | None


@dataclass(frozen=True)
class BlockDevice:
    name: str
    attach: Callable[[Pool, Region], contextlib.AbstractContextManager[Attached]]
    driver: str  # the kernel's
    rival: str | None = None
    damages: bool = False  # so that the next trial needs a fresh copy of the file system

    def is_available(self) -> bool:
        return Path("/sys/module", self.driver).exists() or succeeds(["modprobe", self.driver])


def require_root() -> None:
    if os.geteuid() != 0:
        raise Failure("attaching and mounting take root")


def make_ext4(device: str, directory: Path) -> None:
    """With nothing left to initialise during a trial."""
    run(["mkfs.ext4", "-qF", "-b", "4096", "-E", "nodiscard,lazy_itable_init=0,lazy_journal_init=0", device],
        directory)


@contextlib.contextmanager
def _loop_on(file: Path, region: Region, server: int | None) -> Iterator[Attached]:
    path = run(["losetup", "--find", "--show", "--direct-io=on", "--sector-size=512",
                f"--offset={region.offset}", f"--sizelimit={region.size}", file],
               file.parent).decode().strip()
    try:
        if Path("/sys/block", Path(path).name, "loop/dio").read_text().strip() != "1":
            raise Failure(f"a loop device on {file} has no direct IO; choose another --dir")
        yield Attached(path, server)
    finally:
        succeeds(["losetup", "--detach", path])


def _plain(pool: Pool, region: Region) -> contextlib.AbstractContextManager[Attached]:
    return _loop_on(pool.daemon.directory / Pool.LINK, region, None)


@contextlib.contextmanager
def _qemu_fuse(pool: Pool, region: Region) -> Iterator[Attached]:
    with qemu_fuse_export(pool) as (export, pid), _loop_on(export, region, pid) as attached:
        yield attached


@contextlib.contextmanager
def _qemu_nbd(pool: Pool, region: Region) -> Iterator[Attached]:
    socket = pool.daemon.directory / "peer.sock"
    image = (f"driver=raw,offset={region.offset},size={region.size},file.driver=file,"
             f"file.filename={Pool.LINK},file.aio=io_uring")
    with started_peer(["qemu-nbd", "--cache=none", "--persistent", "--pid-file=peer.pid",
                       f"--socket={socket}",
                       "--image-opts", image], pool) as pid:
        said = run(["nbd-client", "-unix", socket], pool.daemon.directory).decode()
        path = next(word for word in said.split() if word.startswith("/dev/nbd"))
        try:
            yield Attached(path, pid)
        finally:
            succeeds(["nbd-client", "-d", path])


@contextlib.contextmanager
def _ours(transport: str | None, pool: Pool, region: Region) -> Iterator[Attached]:
    with pool.daemon.serving({**pool.settings,
                              **({"attach.transport": transport} if transport else {})}) as child:
        path = run([pool.daemon.program, "attach", "--run-dir=run", region.disk], pool.daemon.directory)
        yield Attached(path.decode().strip(), child.process.pid)


PLAIN = BlockDevice("plain", _plain, "loop")

# In the order of a round.
BLOCK_DEVICES = {device.name: device for device in [
    PLAIN,
    BlockDevice("default", partial(_ours, None), "loop"),
    BlockDevice("loop", partial(_ours, "loop"), "loop", rival="qemu-fuse"),
    BlockDevice("loop-file", partial(_ours, "loop-file"), "loop", rival="qemu-fuse"),
    BlockDevice("qemu-fuse", _qemu_fuse, "loop", damages=True),  # ext4 on QEMU 7.2's has failed its checksums
    BlockDevice("ublk", partial(_ours, "ublk"), "ublk_drv", rival="qemu-nbd"),
    BlockDevice("nbd", partial(_ours, "nbd"), "nbd", rival="qemu-nbd"),
    BlockDevice("qemu-nbd", _qemu_nbd, "nbd"),
]}
