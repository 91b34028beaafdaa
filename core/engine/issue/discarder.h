#pragma once

#include <cstdint>
#include <vector>

#include "core/engine/threads/threads.h"
#include "core/store/ring.h"

namespace fairdisk::engine {

// Sends BLKDISCARD, which blocks and which io_uring lacks before Linux 6.12, from a thread of its own.
// Results come as those of the ring do.
class Discarder : private store::Ring::Handler {
 public:
  Discarder(store::Ring& ring, int fd, std::size_t most);

  void discard(store::Ring::Handler& handler, std::uint64_t offset, std::uint64_t length);

 private:
  struct Range {
    store::Ring::Handler* handler;
    std::uint64_t offset;
    std::uint64_t length;
    int error = 0;
  };

  void start();
  void completed(int result) override;

  store::Ring& ring_;
  std::vector<Range> waiting_;
  std::vector<Range> batch_;  // the worker's
  Doorbell done_;
  Worker worker_;
};

}  // namespace fairdisk::engine
