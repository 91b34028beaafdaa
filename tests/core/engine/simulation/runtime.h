#pragma once

#include <functional>
#include <optional>
#include <utility>
#include <vector>

#include "core/engine/issue/issue_loop.h"
#include "core/engine/runtime.h"
#include "tests/core/engine/simulation/device.h"

namespace fairdisk::engine::simulation {

// Stands in for an issue thread, with its ring, clock, mailbox and workers. Each turn of its loop is an
// event.
class SimulatedRuntime final : public Runtime, private store::Ring {
 public:
  SimulatedRuntime(Timeline& timeline, SimulatedDevice& device, MapLimits limits);

  void start(store::Pool& pool, FaultCounts& faults, Link& link, BackgroundNodes background);
  IssueLoop& loop() { return *loop_; }
  bool has_ended() const { return ended_; }

  // Each of these takes effect in a later turn.
  void wake() { wake_in(timeline_.wake_up()); }
  void call(std::function<void(IssueLoop&)> work);
  void complete(CompletionHandler& handler, SimulatedDevice::Result result);
  void stop();

  store::Ring& ring() override { return *this; }
  Instant read_clock() const override { return timeline_.now(); }
  MapLimits map_limits() const override { return limits_; }
  bool serve_calls() override;
  std::unique_ptr<Worker> make_worker(const char* name, std::function<void()> work) override;
  int discard(int /*fd*/, std::uint64_t offset, std::uint64_t length) override {
    return device_.discard(offset, length);
  }

 private:
  class SimulatedWorker;

  void wake_in(Duration delay);
  void turn();
  void submit(CompletionHandler& handler, const SimulatedDevice::Io& io);

  void read(CompletionHandler& handler, int fd, std::span<std::byte> into, std::uint64_t offset) override;
  void write(CompletionHandler& handler, int fd, std::span<const std::byte> from, std::uint64_t offset,
             bool durable) override;
  void fallocate(CompletionHandler& handler, int fd, int mode, std::uint64_t offset,
                 std::uint64_t length) override;
  void fdatasync(CompletionHandler& handler, int /*fd*/) override { submit(handler, {Op::flush}); }
  bool has_completions() const override { return !completions_.empty(); }
  void reap() override;

  // All is submitted at once, and turn() does the waiting.
  void offload_writes(int /*fd*/) override {}
  void enter(std::optional<Duration> /*timeout*/) override {}

  // Only sources with sockets use these.
  [[noreturn]] static void unused() { throw Violation("the simulated ring has no sockets"); }
  void poll(CompletionHandler& /*handler*/, int /*fd*/, unsigned /*events*/) override { unused(); }
  void command(CompletionHandler& /*handler*/, int /*fd*/, std::uint32_t /*operation*/,
               CommandBytes /*body*/) override {
    unused();
  }
  void sleep(CompletionHandler& /*handler*/, const __kernel_timespec& /*span*/) override { unused(); }
  void cancel(CompletionHandler& /*handler*/) override { unused(); }

  Timeline& timeline_;
  SimulatedDevice& device_;
  MapLimits limits_;
  Scope scope_;
  Instant next_turn_ = control::kNever;
  std::vector<std::pair<CompletionHandler*, SimulatedDevice::Result>> completions_;
  std::vector<std::function<void(IssueLoop&)>> calls_;
  bool stopping_ = false;
  bool ended_ = false;
  std::optional<IssueLoop> loop_;
};

}  // namespace fairdisk::engine::simulation
