#include "core/base/descriptors.h"

#include <fmt/core.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/resource.h>

#include "core/base/fd.h"

namespace fairdisk {
namespace {

// Enough for some commands at once, with the files that they read and the programs that they run.
constexpr std::size_t kSpareDescriptors = 32;

}  // namespace

std::size_t descriptor_limit() {
  rlimit limit{};
  ::getrlimit(RLIMIT_NOFILE, &limit);
  return limit.rlim_cur;
}

// A new descriptor gets the lowest free number, so all below it are in use.
bool descriptors_are_scarce() {
  const Fd probe(::eventfd(0, EFD_CLOEXEC));
  return !probe || static_cast<std::size_t>(probe.get()) + kSpareDescriptors >= descriptor_limit();
}

std::string descriptor_shortage() {
  return fmt::format(
      "the limit of {} descriptors is nearly reached; raise it with `ulimit -n` or LimitNOFILE=",
      descriptor_limit());
}

bool is_readable(int fd) {
  pollfd entry{.fd = fd, .events = POLLIN};
  return ::poll(&entry, 1, 0) > 0;
}

}  // namespace fairdisk
