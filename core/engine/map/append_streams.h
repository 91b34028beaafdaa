#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

namespace fairdisk::engine {

// Finds journals among the writes to a disk: each write to one starts within the last, or at its end.
class AppendStreams {
 public:
  // In blocks of the disk.
  struct Stream {
    bool is_established() const { return writes > 2; }

    std::uint64_t start = 0;
    std::uint64_t first = 0;  // of its last write
    std::uint64_t end = 0;
    std::uint64_t writes = 0;
    std::uint64_t copied_until = 0;  // see MappedIo::copy_ahead
  };

  Stream follow(std::uint64_t first, std::uint64_t end) {
    auto* found = std::ranges::find_if(
        streams_, [&](const Stream& each) { return each.first <= first && first <= each.end; });
    if (found == streams_.end()) *--found = {.start = first};
    std::rotate(streams_.begin(), found, found + 1);
    Stream& stream = streams_.front();
    stream = {stream.start, first, end, stream.writes + 1, stream.copied_until};
    return stream;
  }

  // For the stream that `block` has been the end of, if that is still known.
  void note_copy(std::uint64_t block, std::uint64_t until) {
    if (auto* found = std::ranges::find(streams_, block, &Stream::end); found != streams_.end())
      found->copied_until = until;
  }

 private:
  std::array<Stream, 8> streams_;  // the latest first
};

}  // namespace fairdisk::engine
