#!/bin/bash
# units.sh BUILD_DIR: the Debian package under systemd, upgraded from the latest release, over two boots with one device.
set -euo pipefail
here=$(dirname "$(readlink -f "$0")")
scratch=$(mktemp -d --tmpdir=/var/tmp fairdisk-units.XXXXXX)
trap 'rm -rf "$scratch"' EXIT

# systemd would give a unit that hangs 90 s.
longest_shutdown=80

# package BUILD_DIR NAME
package() {
  cpack --config "$1/CPackConfig.cmake" -B "$scratch" -D CPACK_DEBIAN_PACKAGE_SHLIBDEPS=OFF \
    -D CPACK_DEBIAN_COMPRESSION_TYPE=zstd -D CPACK_DEBIAN_FILE_NAME="$2.deb" >/dev/null
}

if [[ ! -d $here/../../build-release/latest && -z ${CI-} ]]; then exit 77; fi
package "$1" fairdisk
package "$here/../../build-release/latest" release
truncate -s 1G "$scratch/device"

# boot BEFORE_SYSTEMD STAGE
boot() {
  printf '#!/bin/bash\n%q %q %q\n' "$here/units_in_guest.sh" "$scratch/fairdisk.deb" "$1" >"$scratch/before"
  chmod +x "$scratch/before"
  "$here/boot.sh" -d "$scratch/device" -s "$scratch/before" "$here/units_in_guest.sh" "$scratch/fairdisk.deb" "$2"
}

boot forget_packages first_boot | while IFS= read -r line; do
  printf '%s\n' "$line"
  if [[ $line == *leave_dirty_data ]]; then date +%s >"$scratch/shutdown"; fi
done
took=$(($(date +%s) - $(<"$scratch/shutdown")))
echo "the shutdown took $took s"
((took < longest_shutdown))

boot restore_root second_boot
