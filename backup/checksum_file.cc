#include "backup/checksum_file.h"

#include <fmt/core.h>

#include <vector>

#include "core/base/error.h"

namespace fairdisk::backup {
namespace {

using Entry = boost::endian::little_uint64_t;

constexpr std::uint64_t kTableStart = 4 * kKiB;

std::uint64_t entry_at(std::uint64_t offset) {
  return kTableStart + round_up(offset, kBlock) / kBlock * sizeof(Entry);
}

// That of zeros is zero, so the table is as sparse as the image. A short block is filled up with zeros.
std::uint64_t block_checksum(Bytes block) {
  static const std::uint64_t of_zeros = checksum(zeros().first(kBlock));
  if (block.size() == kBlock) return checksum(block) ^ of_zeros;
  std::array<std::byte, kBlock> whole{};
  std::ranges::copy(block, whole.begin());
  return checksum(whole) ^ of_zeros;
}

std::vector<Entry> entries_for(const Chunk& chunk) {
  std::vector<Entry> entries;
  for (std::size_t at = 0; at < chunk.data.size(); at += kBlock)
    entries.emplace_back(block_checksum(chunk.block_at(at)));
  return entries;
}

std::uint64_t header_checksum(ImageHeader header) {
  return checksum(bytes_of(header).first(offsetof(ImageHeader, checksum)));
}

}  // namespace

ImageHeader ChecksumFile::read_header() const {
  ImageHeader header{.magic = {}};
  file_.read_at(0, bytes_of(header));
  if (header.magic != ImageHeader::kMagic || header.checksum != header_checksum(header)) {
    throw UsageError(fmt::format("{} is damaged, or not the checksums of an export", file_.name()));
  }
  if (header.version != ImageHeader().version) throw UsageError(file_.name() + " needs a newer fairdisk");
  return header;
}

void ChecksumFile::write_header(ImageHeader header) const {
  header.checksum = header_checksum(header);
  file_.write_at(0, bytes_of(header));
  file_.sync();
}

void ChecksumFile::resize(std::uint64_t size) const { file_.resize(entry_at(size)); }

bool ChecksumFile::fits(std::uint64_t size) const { return file_.size() == entry_at(size); }

void ChecksumFile::record(const Chunk& chunk) const {
  const std::vector<Entry> entries = entries_for(chunk);
  file_.write_at(entry_at(chunk.offset), std::as_bytes(std::span(entries)));
}

// Punching out less than a block would free nothing.
void ChecksumFile::record_zeros(std::uint64_t offset, std::uint64_t length) const {
  const std::uint64_t bytes = entry_at(offset + length) - entry_at(offset);
  bytes < kBlock ? file_.write_at(entry_at(offset), zeros().first(bytes))
                 : file_.zero(entry_at(offset), bytes);
}

std::optional<std::uint64_t> ChecksumFile::first_mismatch(const Chunk& chunk) const {
  const std::vector<Entry> found = entries_for(chunk);
  std::vector<Entry> stored(found.size(), 0);
  file_.read_at(entry_at(chunk.offset), std::as_writable_bytes(std::span(stored)));
  const auto differs = std::ranges::mismatch(found, stored).in1;
  if (differs == found.end()) return std::nullopt;
  return chunk.offset + static_cast<std::uint64_t>(differs - found.begin()) * kBlock;
}

std::uint64_t ChecksumFile::next_data(std::uint64_t offset) const {
  const std::uint64_t found = file_.next_data(entry_at(offset));
  return found == UINT64_MAX ? found : (found - kTableStart) / sizeof(Entry) * kBlock;
}

}  // namespace fairdisk::backup
