#!/bin/bash
# run.sh [CTEST_OPTION...]: install what is missing, build, and run the tests.
# For example, `-R config` runs one test program, and `-LE guest` leaves out the slow QEMU guest.
set -euo pipefail
cd "$(dirname "$(readlink -f "$0")")/.."

scripts/packages.sh build run test bench guest
cmake --preset default -DFAIRDISK_TESTS=ON
cmake --build --preset default --parallel "$(nproc)"
ctest --preset default --no-tests=error "$@"
