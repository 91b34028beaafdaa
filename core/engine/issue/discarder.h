#pragma once

#include <cstdint>
#include <vector>

#include "core/engine/runtime.h"

namespace fairdisk::engine {

// Sends BLKDISCARD, which blocks and which io_uring lacks before Linux 6.12, from a worker.
class Discarder {
 public:
  Discarder(Runtime& runtime, int fd, std::size_t most);

  void discard(CompletionHandler& handler, std::uint64_t offset, std::uint64_t length);
  void collect();  // calls the handlers of what is done, as the ring does

 private:
  struct Range {
    CompletionHandler* handler;
    std::uint64_t offset;
    std::uint64_t length;
    int error = 0;
  };

  void start_if_idle();

  std::vector<Range> waiting_;
  std::vector<Range> batch_;  // the worker's
  std::unique_ptr<Worker> worker_;
};

}  // namespace fairdisk::engine
