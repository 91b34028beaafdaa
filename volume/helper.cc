#include "volume/helper.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <libmount/libmount.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <memory>

#include "core/base/error.h"
#include "core/base/fd.h"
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

// The flags of mount(2), and the file system's own options.
std::pair<unsigned long, std::string> split_flags(const std::string& given) {
  constexpr unsigned long kOtherOperations =
      MS_BIND | MS_MOVE | MS_REMOUNT | MS_SHARED | MS_SLAVE | MS_PRIVATE | MS_UNBINDABLE;
  unsigned long flags = MS_NODEV;
  char* own = nullptr;
  const bool parsed =
      ::mnt_optstr_get_flags(given.c_str(), &flags, ::mnt_get_builtin_optmap(MNT_LINUX_MAP)) == 0 &&
      ::mnt_split_optstr(given.c_str(), nullptr, nullptr, &own, 0, 0) == 0;
  const std::unique_ptr<char, decltype(&std::free)> options(own, std::free);
  if (!parsed || (flags & kOtherOperations) != 0)
    throw Error(fmt::format("\"{}\" are no mount options for a volume", printable(given)));
  return {flags, options ? std::string(",") + options.get() : ""};
}

// It is read-only before it appears. That does not stop writes to a device, so the device is made so too.
void bind_mount(const fs::path& source, const fs::path& target, bool read_only) {
  const auto check = [&](bool succeeded) {
    if (const int code = errno; !succeeded)
      throw SystemError(fmt::format("cannot bind {} at {}", source.native(), target.native()), code);
  };
  if (fs::is_block_file(source)) {
    const int flag = read_only ? 1 : 0;
    check(::ioctl(Fd(::open(source.c_str(), O_RDONLY | O_CLOEXEC)).get(), BLKROSET, &flag) == 0);
    check(::mknod(target.c_str(), S_IFREG | S_IRUSR, 0) == 0 || errno == EEXIST);
  } else {
    check(::mkdir(target.c_str(), S_IRWXU) == 0 || errno == EEXIST);
  }
  const Fd tree(
      ::open_tree(AT_FDCWD, source.c_str(), OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC | AT_SYMLINK_NOFOLLOW));
  mount_attr attributes{.attr_set = read_only ? MOUNT_ATTR_RDONLY : 0U};
  check(tree && ::mount_setattr(tree.get(), "", AT_EMPTY_PATH, &attributes, sizeof attributes) == 0 &&
        ::move_mount(tree.get(), "", AT_FDCWD, target.c_str(), MOVE_MOUNT_F_EMPTY_PATH) == 0);
}

// Freed blocks are trimmed. A copy of an XFS has the UUID of its original. A read-only copy of a file system
// that was in use has a journal that cannot be replayed.
void mount(const fs::path& device, const fs::path& target, const MountOptions& wanted) {
  fs::create_directory(target);
  const auto added = split_flags(wanted.flags);
  const auto attempt = [&](std::string options) {
    options += added.second;
    return ::mount(device.c_str(), target.c_str(), wanted.type.c_str(),
                   added.first | (wanted.read_only ? MS_RDONLY : 0),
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
  } else if (words.size() == 7 && words[0] == "mount") {
    mount(words[1], words[3], {words[2], words[4] == "ro", words[5], words[6]});
  } else if (words.size() == 3 && words[0] == "data") {
    provide_data_directory(words[1], words[2]);
  } else if (words.size() == 4 && words[0] == "bind") {
    bind_mount(words[1], words[2], words[3] == "ro");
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
