#include "core/engine/threads/system_runtime.h"

#include <poll.h>

#include "core/base/error.h"

namespace fairdisk::engine {
namespace {

class WorkerThread final : public Worker {
 public:
  WorkerThread(const char* name, std::function<void()> work, const Doorbell& when_done)
      : thread_(start_thread(name, [this, work = std::move(work), &when_done] {
          for (call_.wait(); !dismissed_ && state_ == State::working; call_.wait()) {
            work();
            state_ = State::done;
            when_done.ring();
          }
        })) {}

  ~WorkerThread() override {
    dismissed_ = true;
    call_.ring();
    thread_.join();
  }

  void start() override {
    state_ = State::working;
    call_.ring();
  }

 private:
  std::atomic<bool> dismissed_ = false;
  Doorbell call_;
  std::thread thread_;
};

}  // namespace

SystemRuntime::SystemRuntime(Mailbox& mailbox, unsigned ring_entries)
    : mailbox_(mailbox), ring_(store::open_io_uring(ring_entries)) {
  ring_->poll(*this, mailbox_.doorbell().fd(), POLLIN);
  begin_turn();
}

std::unique_ptr<Worker> SystemRuntime::make_worker(const char* name, std::function<void()> work) {
  return std::make_unique<WorkerThread>(name, std::move(work), mailbox_.doorbell());
}

void SystemRuntime::completed(int result) {
  if (result < 0) throw SystemError("cannot poll an eventfd", -result);
  mailbox_.doorbell().wait();
  ring_->poll(*this, mailbox_.doorbell().fd(), POLLIN);
}

}  // namespace fairdisk::engine
