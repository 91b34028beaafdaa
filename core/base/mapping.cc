#include "core/base/mapping.h"

#include <fmt/core.h>
#include <sys/mman.h>

#include <cstdint>

#include "core/base/error.h"
#include "core/base/huge_page.h"

namespace fairdisk {
namespace {

// A free place that starts on a huge page. It is only a hint: if another thread takes it, the kernel picks.
void* aligned_place(std::size_t size) {
  const std::size_t room = size + kHugePageSize;
  void* start = ::mmap(nullptr, room, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (start == MAP_FAILED) return nullptr;
  ::munmap(start, room);
  return static_cast<std::byte*>(start) + -reinterpret_cast<std::uintptr_t>(start) % kHugePageSize;
}

}  // namespace

Mapping Mapping::anonymous(std::size_t size) { return {-1, size, MAP_PRIVATE | MAP_ANONYMOUS}; }

Mapping Mapping::shared(int fd, std::size_t size) { return {fd, size, MAP_SHARED}; }

Mapping::Mapping(int fd, std::size_t size, int flags) {
  void* place = fd >= 0 && size >= kHugePageSize ? aligned_place(size) : nullptr;
  void* start = ::mmap(place, size, PROT_READ | PROT_WRITE, flags, fd, 0);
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
