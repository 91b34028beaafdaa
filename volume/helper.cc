#include "volume/helper.h"

#include <fmt/core.h>
#include <libmount/libmount.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <memory>

#include "core/base/error.h"
#include "core/base/mapping.h"
#include "core/base/text.h"
#include "core/store/blank.h"
#include "volume/freeze.h"

namespace fairdisk::volume {
namespace {

namespace fs = std::filesystem;

// mkfs.xfs writes the superblock early, and clears this byte of it, sb_inprogress, when it is done.
constexpr std::string_view kXfsMagic = "XFSB";
constexpr std::size_t kXfsInProgress = 126;

constexpr mode_t kDataMode = 0755;  // as Docker's own volumes have

bool is_unfinished_xfs(std::span<const std::byte> head) {
  return std::memcmp(head.data(), kXfsMagic.data(), kXfsMagic.size()) == 0 &&
         head[kXfsInProgress] != std::byte{0};
}

// Files that someone has put into the root would be out of the container's sight, as if they were lost.
void check_nothing_is_hidden(const fs::path& target) {
  for (const fs::path& entry : fs::directory_iterator(target)) {
    if (entry.filename() == "lost+found") continue;
    throw Error(fmt::format(
        "its file system has files, such as /{0}, but containers get only /{1}; attach and mount the disk, "
        "and move them there",
        printable(entry.filename().native()), kDataDirectory));
  }
}

// A link there would hand the container a directory of the host.
void provide_data_directory(const fs::path& target, const std::string& owner) {
  const fs::path data = target / kDataDirectory;
  if (fs::is_directory(fs::symlink_status(data))) return;
  if (fs::exists(fs::symlink_status(data))) {
    throw Error(fmt::format("/{} in its file system is not a directory; rename that", kDataDirectory));
  }
  check_nothing_is_hidden(target);
  ::umask(0);
  const auto uid = static_cast<uid_t>(std::stoul(owner));
  const auto gid = static_cast<gid_t>(std::stoul(owner.substr(owner.find(':') + 1)));
  if (::mkdir(data.c_str(), kDataMode) != 0 || ::lchown(data.c_str(), uid, gid) != 0) {
    throw SystemError(fmt::format("cannot make /{} in its file system", kDataDirectory));
  }
}

// Removing the directory also removes the copies of the mount that other namespaces may have taken.
void unmount(const fs::path& target) {
  if (::umount2(target.c_str(), UMOUNT_NOFOLLOW) != 0) {
    throw SystemError(fmt::format("cannot unmount {}", target.native()));
  }
  ::rmdir(target.c_str());
}

// Freed blocks are trimmed. A copy of an XFS has the UUID of its original. A read-only copy of a file system
// that was in use has a journal that cannot be replayed.
void mount(const fs::path& device, const fs::path& target, const MountOptions& wanted) {
  fs::create_directory(target);
  const auto attempt = [&](const std::string& options) {
    return ::mount(device.c_str(), target.c_str(), wanted.type.c_str(),
                   MS_NODEV | (wanted.read_only ? MS_RDONLY : 0),
                   (wanted.type == "xfs" ? "nouuid," + options : options).c_str()) == 0;
  };
  if (!(wanted.read_only ? attempt("ro") || (errno == EROFS && attempt("norecovery")) : attempt("discard"))) {
    throw SystemError(fmt::format("cannot mount {} as {} (dmesg may say why)", device.native(), wanted.type));
  }
  try {
    provide_data_directory(target, wanted.owner);
  } catch (...) {
    unmount(target);
    throw;
  }
}

}  // namespace

Contents probe_device(const fs::path& device) {
  using enum Contents::Kind;
  const auto reader = store::peek_at_device(device);
  const Mapping head = Mapping::anonymous(store::kMaxSectorSize);
  reader->read(0, head.bytes());
  if (is_unfinished_xfs(head.bytes())) return {unfinished, "an XFS that mkfs did not finish"};

  int several = 0;
  const std::unique_ptr<char, decltype(&std::free)> type(::mnt_get_fstype(device.c_str(), &several, nullptr),
                                                         std::free);
  if (type) return {file_system, type.get()};

  const std::optional<std::string> found = store::find_contents(*reader);
  if (!found) return {blank, "nothing"};

  // mkfs.ext4 writes the first block last.
  const bool headless =
      std::ranges::all_of(head.bytes(), [](std::byte byte) { return byte == std::byte{0}; });
  return {headless && several == 0 ? unfinished : unknown, *found};
}

void run_helper(const std::vector<std::string>& words) {
  if (words.size() == 2 && words[0] == "probe") {
    const Contents contents = probe_device(words[1]);
    fmt::print("{}{}", static_cast<int>(contents.kind), contents.detail);
  } else if (words.size() == 6 && words[0] == "mount") {
    mount(words[1], words[3], {words[2], words[4] == "ro", words[5]});
  } else if (words.size() == 2 && words[0] == "unmount") {
    unmount(words[1]);
  } else if (words.size() == 3 && words[0] == "freeze") {
    keep_frozen(words[1], words[2]);
  } else if (words.size() == 2 && words[0] == "thaw") {
    thaw(words[1]);
  } else {
    throw UsageError(fmt::format("{} is only for the daemon's own use", kHelperCommand));
  }
}

}  // namespace fairdisk::volume
