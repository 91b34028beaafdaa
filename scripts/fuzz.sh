#!/bin/bash
# fuzz.sh SECONDS [TARGET...]: build the fuzzers, and run these or all of them side by side for that long.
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

scripts/packages.sh build sanitize
cmake --preset fuzz >/dev/null
cmake --build --preset fuzz >&2

fuzz() {
  local run=build-fuzz/runs/$1 TIMEFORMAT='%0R s, with %0U s of user and %0S s of system time'
  mkdir -p "$run/corpus"
  if { time "build-fuzz/tests/fuzz/$1_fuzz" --seeds="$run/corpus" -artifact_prefix="$run/" -timeout=120 \
    -max_total_time="$seconds" -use_value_profile=1 "$run/corpus"; } 2>"$run/log"; then
    echo "$1: no finding; $(awk '$2 == "DONE" { print substr($1, 2), "inputs reached", $4, "edges" }' "$run/log")" \
      "in $(tail -n 1 "$run/log")"
  else
    tail -n 60 "$run/log" >&2
    echo "$1: FAILED; see $run/log"
    return 1
  fi
}

runs=()
for target in "$@"; do
  fuzz "$target" &
  runs+=($!)
done
status=0
for run in "${runs[@]}"; do wait "$run" || status=1; done
exit $status
