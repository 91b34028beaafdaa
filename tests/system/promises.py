"""What clients have been told about a disk, and so what it may hold after a loss of power."""

import itertools
import struct
import threading
from dataclasses import dataclass

# Half a sector: no write is torn within a cell, and those of different clients share sectors.
CELL = 256
ZEROS = bytes(CELL)

_stamps = itertools.count(1)


class BrokenPromise(AssertionError):
    pass


@dataclass
class Change:
    kind: str  # write, zero or trim
    cells: range
    stamp: int
    acknowledged: bool = False
    durable: bool = False

    def value(self, cell):
        return struct.pack("<II", self.stamp, cell) * (CELL // 8) if self.kind == "write" else ZEROS


class Promises:
    """Any number of threads may send requests through it, each with a client of its own."""

    def __init__(self):
        self.settled = b""  # what the disk held before the changes
        self._changes = []
        self._lock = threading.Lock()

    def grow(self, size):
        self.settled += bytes(size - len(self.settled))

    def send_any(self, client, random):
        kind = random.choices(["write", "zero", "trim", "flush"], [12, 3, 2, 2])[0]
        if kind == "flush":
            return self._flush(client)
        fua = random.random() < 0.25 and (kind == "write" or client.zeroes_with_fua)
        change = Change(kind, self._pick_cells(random), next(_stamps))
        if self._admit(change):
            self._send(client, change, fua)

    def check(self, found):
        """Each cell holds its last durable value or a later one. That is then taken as settled."""
        allowed = {}
        for change in self._changes:
            for cell in change.cells:
                if change.durable and change.kind != "trim":
                    allowed[cell] = []
                settled = self.settled[cell * CELL:(cell + 1) * CELL]
                allowed.setdefault(cell, [settled]).append(change.value(cell))
        assert len(found) == len(self.settled)
        for at in range(0, len(found), CELL):
            values = allowed.get(at // CELL) or [self.settled[at:at + CELL]]
            if found[at:at + CELL] not in values:
                raise BrokenPromise(f"at byte {at}: {found[at:at + 8].hex()}, "
                                    f"which is none of {[value[:8].hex() for value in values]}")
        self.settled, self._changes = bytes(found), []

    def _pick_cells(self, random):
        unit = random.choice([1, 2, 16])
        count = unit * random.randint(1, random.choices([4, 32, 320], [10, 5, 1])[0])
        total = len(self.settled) // CELL
        first = random.randrange(0, random.choice([total, min(total, 512)]), unit)  # often over earlier ones
        return range(first, min(first + count, total))

    def _admit(self, change):
        """Changes that overlap have no order unless one has been acknowledged."""
        with self._lock:
            if any(not other.acknowledged and other.cells.start < change.cells.stop
                   and change.cells.start < other.cells.stop for other in self._changes):
                return False
            self._changes.append(change)
            return True

    def _send(self, client, change, fua):
        cells = change.cells
        what = b"".join(map(change.value, cells)) if change.kind == "write" else len(cells) * CELL
        getattr(client, change.kind)(cells.start * CELL, what, **({"fua": True} if fua else {}))
        change.acknowledged = True
        change.durable |= fua

    def _flush(self, client):
        with self._lock:
            covered = [change for change in self._changes if change.acknowledged]
        client.flush()
        for change in covered:
            change.durable = True
