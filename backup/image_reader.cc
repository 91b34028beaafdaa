#include "backup/image_reader.h"

#include <fmt/core.h>

#include "core/base/error.h"

namespace fairdisk::backup {

ImageReader::ImageReader(File image, std::optional<ChecksumFile> checksums)
    : image_(std::move(image)), checksums_(std::move(checksums)), size_(image_.size()) {
  if (!checksums_) return;
  const ImageHeader header = checksums_->read_header();
  if (header.state != ImageHeader::kComplete) {
    throw Error(fmt::format("the export to {} was interrupted; run it again to finish it", image_.name()));
  }
  if (header.size != size_) {
    throw Error(fmt::format("{} is damaged: it has {} bytes, and was exported with {}", image_.name(), size_,
                            header.size.value()));
  }
  if (!checksums_->fits(size_))
    throw Error(checksums_->file().name() + " is damaged: it has the wrong length");
}

std::optional<Chunk> ImageReader::read(std::span<std::byte> buffer) {
  if (position_ >= size_) return std::nullopt;
  const std::uint64_t next =
      std::min(image_.next_data(position_), checksums_ ? checksums_->next_data(position_) : size_);
  if (next >= size_) return std::nullopt;
  const std::uint64_t offset = round_down(next, kBlock);
  const std::span data = buffer.first(std::min(kLargestChunk - offset % kLargestChunk, size_ - offset));
  if (image_.read_at(offset, data) != data.size())
    throw Error(image_.name() + " has shrunk while it was read");
  const Chunk chunk{offset, data};
  if (const auto block = checksums_ ? checksums_->first_mismatch(chunk) : std::nullopt) {
    throw Error(fmt::format(
        "{} is damaged, or has been changed: the block at byte {} does not match its checksum in {}",
        image_.name(), *block, checksums_->file().name()));
  }
  position_ = chunk.end();
  return chunk;
}

}  // namespace fairdisk::backup
