"""One kind of client for every way into a disk. Failures are OSErrors."""

import contextlib
import ctypes
import os

import nbd
import pytest

from harness import need_fuse

PATHS = ["nbdkit", "direct", "fuse"]
on_every_path = pytest.mark.parametrize("path", PATHS)

_libc = ctypes.CDLL(None, use_errno=True)
_libc.fallocate.argtypes = [ctypes.c_int, ctypes.c_int, ctypes.c_int64, ctypes.c_int64]
_KEEP_SIZE, _PUNCH_HOLE, _ZERO_RANGE = 1, 2, 16


def settings_for(box, path):
    """The config's tables that open this path."""
    if path != "fuse":
        return {"nbd": {"server": path}}
    need_fuse()
    return {"fuse": {"mount": str(box.dir / "files")}}


def connect(box, daemon, path, disk):
    if path == "fuse":
        client = FileClient(box.dir / "files" / disk)
    else:
        client = NbdClient(box.connect(daemon.uri(disk)))
    box.callback(client.close)
    return client


def error_of(call, *arguments, **options):
    """The errno, or 0."""
    try:
        call(*arguments, **options)
    except OSError as error:
        return error.errno
    return 0


class NbdClient:
    zeroes_with_fua = True

    def __init__(self, handle):
        self._handle = handle

    def read(self, offset, length):
        return self._call(self._handle.pread, length, offset)

    def write(self, offset, data, fua=False):
        self._call(self._handle.pwrite, data, offset, nbd.CMD_FLAG_FUA * fua)

    def zero(self, offset, length, fua=False):
        self._call(self._handle.zero, length, offset, nbd.CMD_FLAG_FUA * fua)

    def trim(self, offset, length, fua=False):
        self._call(self._handle.trim, length, offset, nbd.CMD_FLAG_FUA * fua)

    def flush(self):
        self._call(self._handle.flush)

    def close(self):
        self._handle = None

    @staticmethod
    def _call(request, *arguments):
        try:
            return request(*arguments)
        except nbd.Error as error:
            failure = OSError(error.errnum or -1, error.string)
        del request  # a traceback must not keep the connection open
        raise failure


class FileClient:
    zeroes_with_fua = False

    def __init__(self, path):
        self._file = open(path, "r+b", buffering=0)

    def read(self, offset, length):
        return os.pread(self._file.fileno(), length, offset)

    def write(self, offset, data, fua=False):
        while data:
            done = os.pwritev(self._file.fileno(), [data], offset, os.RWF_DSYNC * fua)
            offset, data = offset + done, data[done:]

    def zero(self, offset, length):
        self._fallocate(_ZERO_RANGE, offset, length)

    def trim(self, offset, length):
        self._fallocate(_PUNCH_HOLE, offset, length)

    def flush(self):
        os.fsync(self._file.fileno())

    def close(self):
        with contextlib.suppress(OSError):  # its front end may be dead
            self._file.close()

    def _fallocate(self, mode, offset, length):
        if _libc.fallocate(self._file.fileno(), mode | _KEEP_SIZE, offset, length) != 0:
            raise OSError(ctypes.get_errno(), "fallocate")
