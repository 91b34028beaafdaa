#!/usr/bin/python3
"""Measures fairdisk's paths beside other servers, on a file that it makes. See docs/performance.md."""

import sys

from suite.main import main

if __name__ == "__main__":
    sys.exit(main())
