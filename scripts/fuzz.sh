#!/bin/bash
# fuzz.sh SECONDS [TARGET...]: build the fuzzers, and run these or all of them for that long each.
# Each target's corpus, log and findings stay in build-fuzz/runs/TARGET/. Exits with 1 if there is a finding.
set -euo pipefail

cd "$(dirname "$(dirname "$(readlink -f "$0")")")"
usage() {
  echo "usage: fuzz.sh SECONDS [TARGET...]; the targets are: ${known[*]}" >&2
  exit 2
}

mapfile -t known < <(basename -s _fuzz.cc tests/fuzz/*_fuzz.cc)
[[ ${1-} =~ ^[1-9][0-9]*$ ]] || usage
seconds=$1
shift
(($# > 0)) || set -- "${known[@]}"
for target in "$@"; do [[ -f tests/fuzz/${target}_fuzz.cc ]] || usage; done

scripts/packages.sh build fuzz
cmake --preset fuzz >/dev/null
cmake --build --preset fuzz >&2

status=0
for target in "$@"; do
  run=build-fuzz/runs/$target
  mkdir -p "$run/corpus"
  if "build-fuzz/tests/fuzz/${target}_fuzz" --seeds="$run/corpus" -artifact_prefix="$run/" -timeout=30 \
    -max_total_time="$seconds" -use_value_profile=1 "$run/corpus" 2>"$run/log"; then
    echo "$target: no finding; $(awk '$2 == "DONE" { print substr($1, 2), "inputs reached", $4, "edges" }' "$run/log")"
  else
    tail -n 60 "$run/log" >&2
    echo "$target: FAILED; see $run/log"
    status=1
  fi
done
exit $status
