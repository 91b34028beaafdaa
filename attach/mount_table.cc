#include "attach/mount_table.h"

#include <libmount/libmount.h>

#include <memory>
#include <new>

#include "core/base/error.h"

namespace fairdisk::attach {

std::vector<Mount> read_mounts(const std::filesystem::path& mountinfo) {
  const std::unique_ptr<libmnt_table, decltype(&mnt_unref_table)> table(
      ::mnt_new_table_from_file(mountinfo.c_str()), mnt_unref_table);
  if (!table) return {};
  const std::unique_ptr<libmnt_iter, decltype(&mnt_free_iter)> cursor(::mnt_new_iter(MNT_ITER_FORWARD),
                                                                      mnt_free_iter);
  if (!cursor) throw std::bad_alloc();

  const auto or_empty = [](const char* field) { return field != nullptr ? field : ""; };
  std::vector<Mount> mounts;
  for (libmnt_fs* entry = nullptr; ::mnt_table_next_fs(table.get(), cursor.get(), &entry) == 0;) {
    mounts.push_back({.device = ::mnt_fs_get_devno(entry),
                      .source = or_empty(::mnt_fs_get_source(entry)),
                      .root = or_empty(::mnt_fs_get_root(entry)),
                      .target = or_empty(::mnt_fs_get_target(entry)),
                      .type = or_empty(::mnt_fs_get_fstype(entry)),
                      .options = or_empty(::mnt_fs_get_options(entry)),
                      .writable = ::mnt_fs_match_options(entry, "rw") == 1});
  }
  return mounts;
}

std::vector<Mount> own_mounts() {
  std::vector<Mount> mounts = read_mounts("/proc/self/mountinfo");
  if (mounts.empty()) throw Error("cannot read /proc/self/mountinfo; check that /proc is mounted");
  return mounts;
}

// libmount tells the two formats apart.
std::vector<Mount> read_fstab() { return read_mounts(::mnt_get_fstab_path()); }

}  // namespace fairdisk::attach
