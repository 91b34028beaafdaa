"""The contenders: our paths and their peers. Each is started anew for each trial."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from .daemon import Daemon, Settings
from .pool import Pool, Region
from .processes import Command, started, succeeds


@dataclass(frozen=True)
class Service:
    """A running server."""
    pid: int | None
    tenants: list[list[str]]  # fio's options for each


@dataclass(frozen=True)
class Server:
    name: str
    start: Callable[[Pool, Sequence[Region]], contextlib.AbstractContextManager[Service]]
    rival: str | None = None  # the peer that one of our paths is compared with
    programs: Sequence[str] = ()
    fuse: bool = False
    page_cache: bool = False


def _over_nbd(socket: str, offset: int, size: int) -> list[str]:
    return ["--ioengine=nbd", f"--uri=nbd+unix:///?socket={socket}", f"--offset={offset}", f"--size={size}"]


def _on_file(engine: str, name: str, offset: int, size: int) -> list[str]:
    return [f"--ioengine={engine}", "--direct=1", f"--filename={name}", "--allow_file_create=0",
            f"--offset={offset}", f"--size={size}"]


@contextlib.contextmanager
def _unmounting(path: Path) -> Iterator[None]:
    """For a server that has died with its mount in place."""
    try:
        yield
    finally:
        succeeds(["fusermount3", "-uz", path])


@contextlib.contextmanager
def _our_nbd(server: str, engine: Settings, pool: Pool, regions: Sequence[Region]) -> Iterator[Service]:
    with pool.daemon.serving({**pool.settings, **engine, "nbd.server": server}) as child:
        yield Service(child.process.pid, [_over_nbd(Daemon.socket(r.disk), 0, r.size) for r in regions])


@contextlib.contextmanager
def _our_fuse(engine: Settings, pool: Pool, regions: Sequence[Region]) -> Iterator[Service]:
    files = pool.daemon.directory / "files"
    settings: Settings = {**pool.settings, **engine, "fuse.mount": files.name}
    with _unmounting(files), pool.daemon.serving(settings) as child:
        child.wait_until((files / regions[-1].disk).exists)
        yield Service(child.process.pid, [_on_file("libaio", f"files/{r.disk}", 0, r.size) for r in regions])


@contextlib.contextmanager
def _bare(_pool: Pool, regions: Sequence[Region]) -> Iterator[Service]:
    yield Service(None, [_on_file("io_uring", Pool.LINK, r.offset, r.size) for r in regions])


@contextlib.contextmanager
def started_peer(command: Command, pool: Pool) -> Iterator[int]:
    """Each of them writes peer.pid once it is ready."""
    ready = pool.daemon.directory / "peer.pid"
    for leftover in (ready, pool.daemon.directory / "peer.sock"):
        leftover.unlink(missing_ok=True)
    with started(command, pool.daemon.directory) as child:
        child.wait_until(ready.exists)
        yield child.process.pid


@contextlib.contextmanager
def _qemu_nbd(pool: Pool, regions: Sequence[Region]) -> Iterator[Service]:
    socket = pool.daemon.directory / "peer.sock"
    with started_peer(["qemu-nbd", "--format=raw", "--cache=none", "--aio=io_uring", "--persistent",
                       "--shared=0",
                       "--pid-file=peer.pid", f"--socket={socket}", Pool.LINK], pool) as pid:
        yield Service(pid, [_over_nbd(socket.name, r.offset, r.size) for r in regions])


@contextlib.contextmanager
def _nbdkit_file(pool: Pool, regions: Sequence[Region]) -> Iterator[Service]:
    pool.cache(regions)
    with started_peer(["nbdkit", "--foreground", "--pidfile=peer.pid", "--unix=peer.sock", "file", Pool.LINK],
                      pool) as pid:
        yield Service(pid, [_over_nbd("peer.sock", r.offset, r.size) for r in regions])
    pool.uncache()


@contextlib.contextmanager
def qemu_fuse_export(pool: Pool) -> Iterator[tuple[Path, int]]:
    export = pool.daemon.directory / "export"
    export.touch()
    command = ["qemu-storage-daemon", "--pidfile=peer.pid",
               f"--blockdev=driver=file,node-name=pool,filename={Pool.LINK},cache.direct=on,aio=io_uring",
               f"--export=type=fuse,id=export,node-name=pool,mountpoint={export.name},writable=on"]
    with _unmounting(export), started_peer(command, pool) as pid:
        yield export, pid


@contextlib.contextmanager
def _qemu_fuse(pool: Pool, regions: Sequence[Region]) -> Iterator[Service]:
    with qemu_fuse_export(pool) as (export, pid):
        yield Service(pid, [_on_file("libaio", export.name, r.offset, r.size) for r in regions])


PEERS = [
    Server("bare", _bare),
    Server("qemu-nbd", _qemu_nbd, programs=["qemu-nbd"]),
    Server("nbdkit-file", _nbdkit_file, page_cache=True),
    Server("qemu-fuse", _qemu_fuse, programs=["qemu-storage-daemon", "fusermount3"], fuse=True),
]


def _paths(policy: str, threads: int) -> list[Server]:
    engine: Settings = {"control.policy": policy, "engine.threads": threads}
    suffix = ("" if policy == "iocost" else f"-{policy}") + ("" if threads == 1 else f"-x{threads}")
    paths = [Server(server + suffix, partial(_our_nbd, server, engine), rival="qemu-nbd")
             for server in ("nbdkit", "direct")]
    return [*paths, Server("fuse" + suffix, partial(_our_fuse, engine), rival="qemu-fuse",
                           programs=["fusermount3"], fuse=True)]


def all_servers(threads: int) -> dict[str, Server]:
    """In the order of a round, in which those that are compared most closely are neighbours."""
    variants = [_paths("iocost", 1), _paths("none", 1), *([_paths("iocost", threads)] if threads > 1 else [])]
    nbdkit, direct, fuse = zip(*variants)
    bare, qemu_nbd, nbdkit_file, qemu_fuse = PEERS
    order = [bare, *direct, qemu_nbd, *nbdkit, nbdkit_file, qemu_fuse, *fuse]
    return {server.name: server for server in order}
