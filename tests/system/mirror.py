"""A disk, and a copy in memory of what it must hold."""

import nbd

from harness import KIB, MIB

LARGEST_REQUEST = 64 * MIB


def assert_same(found, expected, start=0):
    """Says where two long strings of bytes differ, which pytest would take minutes over."""
    if found == expected:
        return
    assert len(found) == len(expected)
    page = next(at for at in range(0, len(found), 4096) if found[at:at + 4096] != expected[at:at + 4096])
    at = next(at for at in range(page, page + 4096) if found[at] != expected[at])
    raise AssertionError(f"at byte {start + at}: {found[at:at + 16].hex()} for {expected[at:at + 16].hex()}")


def complete(handle, cookies):
    """Waits for asynchronous requests, and raises if one has failed."""
    for cookie in cookies:
        while not handle.aio_command_completed(cookie):
            handle.poll(-1)


class Mirror:
    def __init__(self, box, uri):
        self._box = box
        self._uri = uri
        self.handle = None
        self.bytes = bytearray()
        self.connect()

    def connect(self):
        """A disk that is new or has grown must have zeros there."""
        self.handle = self._box.connect(self._uri)
        self.bytes += bytes(self.handle.get_size() - len(self.bytes))

    def disconnect(self):
        self.handle = None

    def write(self, offset, data, flags=0):
        self.handle.pwrite(data, offset, flags)
        self.bytes[offset:offset + len(data)] = data

    def zero(self, offset, length, flags=0):
        self.handle.zero(length, offset, flags)
        self.bytes[offset:offset + length] = bytes(length)

    def trim(self, offset, length, flags=0):
        """Each trimmed byte may stay or become zero. All others must stay."""
        self.handle.trim(length, offset, flags)
        found = self.handle.pread(length, offset)
        new, old = int.from_bytes(found), int.from_bytes(self.bytes[offset:offset + length])
        if new & ~old:
            raise AssertionError(f"a trim of {length} bytes at {offset} has brought up other data")
        self.bytes[offset:offset + length] = found

    def check(self, offset=0, length=None):
        end = len(self.bytes) if length is None else offset + length
        for at in range(offset, end, LARGEST_REQUEST):
            stop = min(end, at + LARGEST_REQUEST)
            assert_same(self.handle.pread(stop - at, at), self.bytes[at:stop], at)

    def churn(self, random, operations):
        """Random requests of every kind, each checked with its surroundings."""
        for _ in range(operations):
            offset, length = self._random_range(random)
            flags = nbd.CMD_FLAG_FUA if random.random() < 0.1 else 0
            action = random.choices(["write", "zero", "trim", "read", "flush"], [10, 4, 2, 3, 1])[0]
            if action == "write":
                self.write(offset, random.randbytes(length), flags)
            elif action == "zero":
                self.zero(offset, length, flags | random.choice([0, nbd.CMD_FLAG_NO_HOLE]))
            elif action == "trim":
                self.trim(offset, length, flags)
            elif action == "read":
                self.check(offset, length)
            else:
                self.handle.flush()
            start = max(0, offset - 5000)
            self.check(start, min(len(self.bytes), offset + length + 5000) - start)

    def _random_range(self, random):
        """Often at or across the end of a sector, a granule (and so an extent), or the disk."""
        size = len(self.bytes)
        unit = random.choice([1, 1, 512, 4096])
        longest = random.choices([16, 5000, 128 * KIB, 3 * MIB], [3, 4, 3, 1])[0]
        length = min(size, -(-random.randint(1, longest) // unit) * unit)
        boundary = random.choice([0, size, random.randrange(size), *[random.randrange(0, size, MIB)] * 3])
        offset = (boundary - random.choice([0, length, random.randint(0, length)])) // unit * unit
        return max(0, min(offset, size - length)), length
