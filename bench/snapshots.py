#!/usr/bin/python3
"""Measures what snapshots cost a disk, beside qemu-nbd on qcow2. See docs/performance.md."""

import sys

from suite.snapshots import main

if __name__ == "__main__":
    sys.exit(main())
