#!/bin/bash
# from_markdown.sh NAME SECTION SUMMARY VERSION MARKDOWN PAGE: turn a page of the manual into a man page.
set -euo pipefail
name=$1 section=$2 summary=$3 version=$4 markdown=$5 page=$6

# Tables of sentences do not fit a terminal, so each row becomes a term and its definition.
tables_as_lists() {
  awk -F' *[|] *' '
    !/^[|]/ { rows = 0; print; next }
    { gsub(/\\[|]/, "\001") }
    ++rows == 1 { split($0, heading, FS) }
    rows > 2 {
      printf "%s\n: ", $2
      for (i = 3; i < NF; i++) {
        if ($i == "") continue
        if (NF > 4 && heading[i] != "Meaning") printf "*%s:* ", heading[i]
        printf "%s%s", $i, ($i ~ /[.]$/ ? " " : ". ")
      }
      printf "\n\n"
    }' | tr '\001' '|'
}

{
  printf '# NAME\n\n%s - %s\n\n# DESCRIPTION\n' "$name" "$summary"
  # Without the title, with the headings one level up, and with links as their text.
  sed -E -e 1d -e 's/^## (.*)/# \U\1/' -e 's/^###/##/' -e 's/\[([^]]*)\]\([^)]*\)/\1/g' "$markdown" |
    tables_as_lists
  printf '\n# SEE ALSO\n\nfairdisk(1), fairdisk.toml(5), nbdkit-fairdisk-plugin(1), and the whole manual in '
  printf 'share/doc/fairdisk.\n'
} | lowdown -s -Tman --out-no-smarty -M title="$name" -M section="$section" -M source="fairdisk $version" |
  gzip -9n >"$page"
