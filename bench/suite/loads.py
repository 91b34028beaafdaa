"""What the tenants do."""

from dataclasses import dataclass

KIB, MIB = 1 << 10, 1 << 20


@dataclass(frozen=True)
class Load:
    name: str
    title: str
    pattern: str  # fio's rw
    block_bytes: int
    depth: int  # of each tenant
    tenants: int = 1

    @property
    def writes(self) -> bool:
        return self.pattern.endswith("write")


LOADS = {load.name: load for load in [
    Load("read-1", "4 KiB random reads, depth 1", "randread", 4 * KIB, 1),
    Load("read-32", "4 KiB random reads, depth 32", "randread", 4 * KIB, 32),
    Load("write-1", "4 KiB random writes, depth 1", "randwrite", 4 * KIB, 1),
    Load("write-32", "4 KiB random writes, depth 32", "randwrite", 4 * KIB, 32),
    Load("read-1m", "1 MiB sequential reads, depth 8", "read", MIB, 8),
    Load("write-1m", "1 MiB sequential writes, depth 8", "write", MIB, 8),
    Load("tenants-8", "8 tenants, 4 KiB random reads, depth 4 each", "randread", 4 * KIB, 4, tenants=8),
    Load("tenants-64", "64 tenants, 4 KiB random reads, depth 4 each", "randread", 4 * KIB, 4, tenants=64),
]}
