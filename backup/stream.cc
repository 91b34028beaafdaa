#include "backup/stream.h"

#include <fmt/core.h>

#include <array>
#include <boost/endian/arithmetic.hpp>
#include <cstring>

#include "core/base/error.h"

namespace fairdisk::backup {
namespace {

using Number = boost::endian::little_uint64_t;

constexpr std::array<char, 8> kStreamMagic{'F', 'A', 'I', 'R', 'S', 'T', 'R', 'M'};

// The magic stands twice, so that a stream that is damaged there is not taken for a raw image.
struct StreamHeader {
  std::array<char, 8> magic = kStreamMagic;
  Number version = 1;
  Number size = 0;
  std::array<char, 8> magic_again = kStreamMagic;
  Number checksum = 0;
};
static_assert(sizeof(StreamHeader) == kStreamHeaderSize);

// Before each run of data. It depends on no other, so that restic and the like find what two exports share.
// The last has the disk's size as its offset, no data, and a digest of all checksums before it.
struct Record {
  Number offset = 0;
  Number length = 0;
  Number checksum = 0;
};

std::uint64_t checksum_of(StreamHeader header) {
  return checksum(bytes_of(header).first(offsetof(StreamHeader, checksum)));
}

std::uint64_t digest_after(std::uint64_t digest, Record record) { return checksum(bytes_of(record), digest); }

}  // namespace

bool is_stream(Bytes head) {
  const auto has_magic_at = [&](std::size_t at, std::size_t size) {
    return size > 0 && at + size <= head.size() && std::memcmp(&head[at], kStreamMagic.data(), size) == 0;
  };
  return has_magic_at(0, std::min(head.size(), kStreamMagic.size())) ||
         has_magic_at(offsetof(StreamHeader, magic_again), kStreamMagic.size());
}

StreamWriter::StreamWriter(File output, std::uint64_t size) : output_(std::move(output)), size_(size) {
  StreamHeader header{.size = size};
  header.checksum = digest_ = checksum_of(header);
  output_.write(bytes_of(header));
}

void StreamWriter::write(const Chunk& chunk) {
  for_each_run(chunk, [this](const Chunk& run, bool is_hole) {
    if (is_hole) return;
    Record record{run.offset, run.data.size(), checksum(run.data, run.offset)};
    digest_ = digest_after(digest_, record);
    output_.write(bytes_of(record));
    output_.write(run.data);
  });
}

void StreamWriter::finish() {
  Record last{size_, 0, digest_};
  output_.write(bytes_of(last));
}

StreamReader::StreamReader(File input, Bytes head) : input_(std::move(input)), received_(head.size()) {
  StreamHeader header;
  std::ranges::copy(head, bytes_of(header).begin());
  receive(bytes_of(header).subspan(head.size()));
  digest_ = checksum_of(header);
  require(header.checksum == digest_);
  if (header.version != StreamHeader().version) throw UsageError(input_.name() + " needs a newer fairdisk");
  size_ = header.size;
}

std::optional<Chunk> StreamReader::read(std::span<std::byte> buffer) {
  Record record;
  receive(bytes_of(record));
  if (record.length == 0) {
    require(record.offset == size_ && record.checksum == digest_ && input_.read(buffer.first(1)) == 0);
    return std::nullopt;
  }
  require(record.offset >= position_ && record.offset < size_ &&
          record.length <= std::min(buffer.size(), size_ - record.offset));
  const std::span data = buffer.first(record.length);
  receive(data);
  require(record.checksum == checksum(data, record.offset));
  digest_ = digest_after(digest_, record);
  position_ = record.offset + record.length;
  return Chunk{record.offset, data};
}

void StreamReader::receive(std::span<std::byte> into) {
  const std::size_t size = input_.read(into);
  received_ += size;
  if (size == into.size()) return;
  throw Error(fmt::format("the stream in {} is cut short: it ends after {} bytes", input_.name(), received_));
}

void StreamReader::require(bool sound) const {
  if (!sound)
    throw Error(
        fmt::format("the stream in {} is damaged, within its first {} bytes", input_.name(), received_));
}

void PlainWriter::write(const Chunk& chunk) {
  for (; position_ < chunk.offset; position_ += kLargestChunk) {
    output_.write(zeros().first(std::min(kLargestChunk, chunk.offset - position_)));
  }
  output_.write(chunk.data);
  position_ = chunk.end();
}

// Only the length shows that a pipe has not been cut.
std::optional<Chunk> PlainReader::read(std::span<std::byte> buffer) {
  const std::size_t had = head_.size();
  std::ranges::copy(std::exchange(head_, {}), buffer.begin());
  const Chunk chunk{position_, buffer.first(had + input_.read(buffer.subspan(had)))};
  position_ = chunk.end();
  if (position_ > size_)
    throw Error(fmt::format("{} has more than the {} bytes of --size", input_.name(), size_));
  if (chunk.data.size() < buffer.size() && position_ < size_) {
    throw Error(
        fmt::format("{} ends after {} of the {} bytes of --size; if that is all, give that as the size",
                    input_.name(), position_, size_));
  }
  return chunk.data.empty() ? std::nullopt : std::optional(chunk);
}

}  // namespace fairdisk::backup
