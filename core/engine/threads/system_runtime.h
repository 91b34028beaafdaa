#pragma once

#include "core/engine/runtime.h"
#include "core/engine/threads/mailbox.h"
#include "core/store/device_file.h"

namespace fairdisk::engine {

// An io_uring, the steady clock and threads. Made and used on one thread. The mailbox's doorbell wakes that,
// and must outlive the workers.
class SystemRuntime final : public Runtime, private CompletionHandler {
 public:
  SystemRuntime(Mailbox& mailbox, unsigned ring_entries);

  store::Ring& ring() override { return *ring_; }
  control::Instant read_clock() const override { return std::chrono::steady_clock::now(); }
  bool serve_calls() override { return mailbox_.serve(); }
  std::unique_ptr<Worker> make_worker(const char* name, std::function<void()> work) override;
  int discard(int fd, std::uint64_t offset, std::uint64_t length) override {
    return store::discard(fd, offset, length);
  }

 private:
  void completed(int result) override;

  Mailbox& mailbox_;
  std::unique_ptr<store::Ring> ring_;
};

}  // namespace fairdisk::engine
