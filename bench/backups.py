#!/usr/bin/python3
"""Measures export and import, beside dd on the bare file. See docs/performance.md."""

import sys

from suite.backups import main

if __name__ == "__main__":
    sys.exit(main())
