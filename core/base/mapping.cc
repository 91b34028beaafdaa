#include "core/base/mapping.h"

#include <fmt/core.h>
#include <sys/mman.h>

#include "core/base/error.h"

namespace fairdisk {

Mapping Mapping::anonymous(std::size_t size) { return {-1, size, MAP_PRIVATE | MAP_ANONYMOUS}; }

Mapping Mapping::shared(int fd, std::size_t size) { return {fd, size, MAP_SHARED}; }

Mapping::Mapping(int fd, std::size_t size, int flags) {
  void* start = ::mmap(nullptr, size, PROT_READ | PROT_WRITE, flags, fd, 0);
  if (start == MAP_FAILED) {
    const int code = errno;
    throw SystemError(fmt::format("cannot map {} bytes of memory", size), code);
  }
  bytes_ = {static_cast<std::byte*>(start), size};
}

Mapping::~Mapping() {
  if (!bytes_.empty()) ::munmap(bytes_.data(), bytes_.size());
}

}  // namespace fairdisk
