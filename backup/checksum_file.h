// IMAGE.sums says what an image is an export of, and has a checksum for each of its blocks.
// docs/backups.md has the format.
#pragma once

#include <array>
#include <boost/endian/arithmetic.hpp>
#include <filesystem>
#include <optional>

#include "backup/file.h"
#include "core/base/uuid.h"

namespace fairdisk::backup {

struct ImageHeader {
  static constexpr std::array<char, 8> kMagic{'F', 'A', 'I', 'R', 'S', 'U', 'M', 'S'};
  enum State : std::uint32_t {
    kWriting,   // from nothing
    kUpdating,  // each block is that of `since` or of `snapshot`, or torn between them
    kComplete,
  };

  std::array<char, 8> magic = kMagic;
  boost::endian::little_uint32_t version = 1;
  boost::endian::little_uint32_t state = kWriting;
  boost::endian::little_uint64_t size = 0;
  Uuid disk;
  Uuid snapshot;
  Uuid since;                                          // zeros, unless it has been updated
  boost::endian::little_int64_t modified_seconds = 0;  // the image's time, once it is complete
  boost::endian::little_int64_t modified_nanoseconds = 0;
  boost::endian::little_uint64_t checksum = 0;  // of all before it
};

class ChecksumFile {
 public:
  static std::filesystem::path beside(std::filesystem::path image) { return image += ".sums"; }

  explicit ChecksumFile(File file) : file_(std::move(file)) {}
  const File& file() const { return file_; }

  ImageHeader read_header() const;              // throws UsageError unless it is one of ours, and sound
  void write_header(ImageHeader header) const;  // durably

  // Offsets and sizes are the image's.
  void resize(std::uint64_t size) const;
  bool fits(std::uint64_t size) const;
  void record(const Chunk& chunk) const;
  void record_zeros(std::uint64_t offset, std::uint64_t length) const;
  std::optional<std::uint64_t> first_mismatch(const Chunk& chunk) const;
  std::uint64_t next_data(std::uint64_t offset) const;  // all before it is to be zeros

 private:
  File file_;
};

}  // namespace fairdisk::backup
