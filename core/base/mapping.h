#pragma once

#include <cstddef>
#include <span>
#include <utility>

namespace fairdisk {

// Owns a read-write memory mapping. It starts on a page, so it suits O_DIRECT.
class Mapping {
 public:
  static Mapping anonymous(std::size_t size);  // zero-filled
  static Mapping shared(int fd, std::size_t size);

  Mapping() = default;
  Mapping(Mapping&& other) noexcept : bytes_(std::exchange(other.bytes_, {})) {}
  Mapping& operator=(Mapping&& other) noexcept {
    std::swap(bytes_, other.bytes_);
    return *this;
  }
  ~Mapping();

  std::span<std::byte> bytes() const { return bytes_; }
  std::byte* data() const { return bytes_.data(); }
  std::size_t size() const { return bytes_.size(); }

 private:
  Mapping(int fd, std::size_t size, int flags);

  std::span<std::byte> bytes_;
};

}  // namespace fairdisk
