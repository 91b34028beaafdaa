#!/bin/bash
# run.sh [SUITE] [CTEST_OPTION...]: install what is missing, build, and run the tests. See docs/contributing.md.
# SUITE is guest (in QEMU), asan or tsan. For example, `run.sh -R config` runs one test program.
set -euo pipefail
cd "$(dirname "$(readlink -f "$0")")/.."

suite=default
if [[ ${1-} == [^-]* ]]; then
  suite=$1
  shift
fi

# Most tests wait more than they compute, so more run than there are cores.
preset=$suite packages=(build csi run test bench) options=(--parallel $(($(nproc) + 2)))
case $suite in
  default) ;;
  guest) preset=default packages+=(guest) options=() ;;
  asan | tsan) packages+=(sanitize) options=(--parallel $(($(nproc) + 1))) ;;
  *)
    echo "$0: there is no suite $suite; usage: run.sh [guest | asan | tsan] [CTEST_OPTION...]" >&2
    exit 2
    ;;
esac

scripts/packages.sh "${packages[@]}"
cmake --preset "$preset" -DFAIRDISK_TESTS=ON
cmake --build --preset "$preset" --parallel "$(nproc)"
tests/build_release.sh || echo "The latest release does not build, so the upgrade tests will be skipped." >&2
ctest --preset "$suite" "${options[@]}" "$@"
