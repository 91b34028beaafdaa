#include "core/base/owner_lock.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <random>

#include "core/base/error.h"

namespace fairdisk {
namespace {

Fd open_lock_file(const std::filesystem::path& file, int flags = 0) {
  Fd opened(::open(file.c_str(), O_RDWR | O_CLOEXEC | flags, S_IRUSR | S_IWUSR));
  if (!opened) throw SystemError("cannot open " + file.native());
  return opened;
}

// Returns the type of the lock that is in the way, if that is what `command` asks.
short lock_byte(const Fd& file, int command, std::int64_t token) {
  struct flock lock{.l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = token, .l_len = 1};
  if (::fcntl(file.get(), command, &lock) != 0) throw SystemError("cannot use an owner's lock");
  return lock.l_type;
}

std::int64_t random_token() {
  constexpr std::int64_t kExactInJson = std::int64_t{1} << 53;
  std::random_device random;
  return std::uniform_int_distribution<std::int64_t>(1, kExactInJson)(random);
}

}  // namespace

OwnerLock::OwnerLock(const std::filesystem::path& file)
    : file_(open_lock_file(file)), token_(random_token()) {
  lock_byte(file_, F_OFD_SETLK, token_);
}

void OwnerLock::create_file(const std::filesystem::path& file) { open_lock_file(file, O_CREAT); }

bool OwnerLock::is_held(const std::filesystem::path& file, std::int64_t token) {
  return lock_byte(open_lock_file(file, O_CREAT), F_OFD_GETLK, token) != F_UNLCK;
}

}  // namespace fairdisk
