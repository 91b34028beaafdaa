#pragma once

#include "backup/checksum_file.h"

namespace fairdisk::backup {

// Reads a raw image without its holes, and verifies it if it has checksums.
class ImageReader final : public Source {
 public:
  ImageReader(File image, std::optional<ChecksumFile> checksums);

  std::uint64_t size() const override { return size_; }
  std::optional<Chunk> read(std::span<std::byte> buffer) override;

 private:
  File image_;
  std::optional<ChecksumFile> checksums_;
  std::uint64_t size_;
  std::uint64_t position_ = 0;
};

}  // namespace fairdisk::backup
