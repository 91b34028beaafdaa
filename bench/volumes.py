#!/usr/bin/python3
"""Measures programs on ext4 over each kind of attached device, beside a plain one."""

import sys

from suite.volumes import main

if __name__ == "__main__":
    sys.exit(main())
