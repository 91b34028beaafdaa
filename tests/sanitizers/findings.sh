#!/bin/bash
# findings.sh begin DIRECTORY PROGRAM FAULT...: show that each fault of PROGRAM would be noticed; start afresh.
# findings.sh end DIRECTORY: print what the sanitizers have reported since then, and fail if there is anything.
set -euo pipefail

directory=$2

# Tests also start programs as other users.
clear_reports() {
  rm -rf "$directory"
  mkdir -m 1777 "$directory"
}

# A process that a test kills during its last search for leaks can leave a note that is no finding.
reports() { grep -rlE 'Sanitizer|runtime error' "$directory"; }

if [[ $1 == begin ]]; then
  for fault in "${@:4}"; do
    clear_reports
    env -i "$3" "$fault" || true
    if ! reports; then
      echo "a deliberate $fault left no report in $directory, so a real one would be missed" >&2
      exit 1
    fi
  done
  clear_reports
elif found=$(reports); then
  xargs -d '\n' tail -v -n +1 <<<"$found"
  exit 1
fi
