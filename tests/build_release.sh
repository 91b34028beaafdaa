#!/bin/bash
# build_release.sh: build the latest release from the git history, for the upgrade tests to start from. It
# leaves the programs in build-release/COMMIT/build, and links build-release/latest to that.
set -euo pipefail
cd "$(dirname "$(readlink -f "$0")")/.."

release=018345f87186
tree=build-release/$release

[[ $(readlink build-release/latest) != "$release/build" ]] || exit 0
if ! git cat-file -e "$release^{commit}" 2>/dev/null; then
  echo "The git history lacks the release $release, so the upgrade tests will be skipped." >&2
  exit
fi
if [[ ! -d $tree ]]; then
  rm -rf "$tree.partial"
  mkdir -p "$tree.partial"
  git archive "$release" | tar -x -C "$tree.partial"
  mv "$tree.partial" "$tree"
fi

# Its speed does not matter, so it is not optimised. GCC passes over a precompiled header that does not suit.
headers=$PWD/$tree/standard.h
if [[ ! -e $headers.gch ]]; then
  printf '#include <%s>\n' algorithm chrono filesystem fstream functional future map random ranges set >"$headers"
  c++ -std=c++20 -fPIC -x c++-header "$headers"
fi
cmake -S "$tree" -B "$tree/build" -G Ninja -Wno-dev -DCMAKE_BUILD_TYPE=None \
  -DCMAKE_CXX_FLAGS="-w -include '$headers'" \
  -DCMAKE_UNITY_BUILD=ON -DCMAKE_UNITY_BUILD_BATCH_SIZE=0 -DCMAKE_DISABLE_FIND_PACKAGE_benchmark=ON \
  -DFAIRDISK_TESTS=OFF >/dev/null
cmake --build "$tree/build" --parallel "$(nproc)"
ln -sfn "$release/build" build-release/latest
