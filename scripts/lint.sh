#!/bin/bash
# lint.sh [FILE...]: check the format and style of these files, or of all. It changes none of them.
# For named files, clang-tidy takes its flags from $FAIRDISK_BUILD_DIR, or else from build/.
set -euo pipefail

root=$(dirname "$(dirname "$(readlink -f "$0")")")
files=()
for file in "$@"; do
  if [[ ! -f $file ]]; then
    echo "$0: $file is not a file; usage: lint.sh [FILE...]" >&2
    exit 2
  fi
  files+=("$(realpath --relative-to="$root" -- "$file")")
done
build=$(realpath -m -- "${FAIRDISK_BUILD_DIR:-$root/build}")
cd "$root"
tidy=tidy_files
if ((${#files[@]} == 0)); then
  tidy=tidy_libraries
  mapfile -d '' files < <(find . \( -path './build*' -o -path ./.git -o -name '*cache*' -type d \) -prune \
    -o -type f -printf '%P\0' | sort -z)
fi

headers=() sources=() scripts=() python=() python_tests=()
for file in "${files[@]}"; do
  case $file in
    *.h) headers+=("$file") ;;
    *.cc | *.c) sources+=("$file") ;;
    *.sh | *.bash) scripts+=("$file") ;;
    tests/*.py) python_tests+=("$file") ;;
    *.py) python+=("$file") ;;
    *)
      case $(head -n 1 "$file" | tr -d '\0') in
        '#!'*sh) scripts+=("$file") ;;
        '#!'*python*) python+=("$file") ;;
      esac
      ;;
  esac
done

# tidy BUILD_DIR SOURCE...: headers are checked through the sources. Each one's findings are printed in one piece.
tidy() {
  # shellcheck disable=SC2016  # the inner shell expands these
  printf '%s\0' "${@:2}" | xargs -0 -n 1 -P "$(nproc)" sh -c \
    'out=$(clang-tidy-19 -p "$0" --quiet "$1" 2>&1) || { printf "%s\n" "$out"; exit 1; }' "$1"
}

tidy_files() {
  [[ -f $build/compile_commands.json ]] || cmake --preset default -B "$build" >/dev/null || return
  tidy "$build" "$@"
}

# Most of clang-tidy's time goes to the libraries' headers. The preset asan joins each target's sources into one
# unit, which reads them once.
tidy_libraries() {
  local units source status=0
  cmake --preset asan >/dev/null || return
  mapfile -t units < <(sed -n 's/^ *"file": "\(.*\)",\?$/\1/p' build-asan/compile_commands.json)
  for source in "$@"; do
    grep -qF "/$source\"" build-asan/compile_commands.json "${units[@]}" && continue
    echo "$source is never compiled; add it to a CMakeLists.txt, or remove it" >&2
    status=1
  done
  tidy build-asan "${units[@]}" && return $status
}

format() { clang-format-19 --dry-run --Werror "$@"; }
shell() { shellcheck --external-sources "$@"; }
flake8() { /usr/bin/python3 -m flake8 "$@"; }
mypy() { /usr/bin/python3 -m mypy --strict "$@"; }

# check TOOL FILE...: a failure is noted and the other tools still run, so that one pass shows everything.
failed=()
check() {
  (($# > 1)) || return 0
  echo "lint: $1, $(($# - 1)) files" >&2
  "$@" || failed+=("$1")
}

scripts/packages.sh build run sanitize lint
check format "${headers[@]}" "${sources[@]}"
check shell "${scripts[@]}"
check flake8 "${python[@]}" "${python_tests[@]}"
check mypy "${python[@]}"
check "$tidy" "${sources[@]}"

if ((${#failed[@]} > 0)); then
  echo "lint failed: ${failed[*]}" >&2
  exit 1
fi
