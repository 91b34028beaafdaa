#!/bin/bash
# lint.sh [FILE...]: check the format and style of these files, or of all. It changes none of them.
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
cd "$root"
if ((${#files[@]} == 0)); then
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

# It checks the whole of each unit that one of these sources is in: see cmake/lint.cmake. Headers are checked
# through the sources.
tidy() {
  local all source unit units=() status=0
  cmake --preset lint >/dev/null || return
  mapfile -t all < <(sed -n 's/^ *"file": "\(.*\)",\?$/\1/p' build-lint/compile_commands.json)
  for source in "$@"; do
    if unit=$(grep -lF "$root/$source\"" "${all[@]}"); then
      units+=("${unit%%$'\n'*}")
    else
      echo "$source is never compiled; add it to a CMakeLists.txt, or remove it" >&2
      status=1
    fi
  done
  # shellcheck disable=SC2016  # the inner shell expands these, and prints each unit's findings in one piece
  printf '%s\0' "${units[@]}" | sort -zu | xargs -0 -n 1 -P "$(nproc)" sh -c \
    'out=$(clang-tidy-19 -p build-lint --quiet "$0" 2>&1) || { printf "%s\n" "$out"; exit 1; }' && return $status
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

scripts/packages.sh build csi run sanitize lint
check format "${headers[@]}" "${sources[@]}"
check shell "${scripts[@]}"
check flake8 "${python[@]}" "${python_tests[@]}"
check mypy "${python[@]}"
check tidy "${sources[@]}"

if ((${#failed[@]} > 0)); then
  echo "lint failed: ${failed[*]}" >&2
  exit 1
fi
