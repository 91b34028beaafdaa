#include "tests/core/engine/simulation/runtime.h"

#include <string_view>

namespace fairdisk::engine::simulation {

class SimulatedRuntime::SimulatedWorker final : public Worker {
 public:
  SimulatedWorker(SimulatedRuntime& runtime, bool uses_pool, std::function<void()> work)
      : runtime_(runtime), timeline_(runtime.timeline_), uses_pool_(uses_pool), work_(std::move(work)) {}

  void start() override {
    state_ = State::working;
    timeline_.after(timeline_.wake_up(), scope_,
                    [this] { uses_pool_ ? timeline_.run_exclusively(scope_, [this] { work(); }) : work(); });
  }

 private:
  void work() {
    work_();
    timeline_.after(timeline_.wake_up(), scope_, [this] {
      state_ = State::done;
      runtime_.wake();
    });
  }

  SimulatedRuntime& runtime_;
  Timeline& timeline_;
  bool uses_pool_;
  std::function<void()> work_;
  Scope scope_;
};

SimulatedRuntime::SimulatedRuntime(Timeline& timeline, SimulatedDevice& device, MapLimits limits)
    : timeline_(timeline), device_(device), limits_(limits) {
  begin_turn();
}

void SimulatedRuntime::start(store::Pool& pool, FaultCounts& faults, Link& link, BackgroundNodes background) {
  loop_.emplace(*this, pool, faults, link, background);
  wake();
}

std::unique_ptr<Worker> SimulatedRuntime::make_worker(const char* name, std::function<void()> work) {
  const bool uses_pool = std::string_view(name) == "persisting" || std::string_view(name) == "committing";
  return std::make_unique<SimulatedWorker>(*this, uses_pool, std::move(work));
}

void SimulatedRuntime::wake_in(Duration delay) {
  if (ended_ || timeline_.now() + delay >= next_turn_) return;
  next_turn_ = timeline_.now() + delay;
  timeline_.after(delay, scope_, [this] {
    if (!ended_ && next_turn_ == timeline_.now()) turn();
  });
}

// It sleeps for as long as the loop asks, so a wake-up that the engine forgets shows as a lack of progress.
void SimulatedRuntime::turn() {
  next_turn_ = control::kNever;
  ended_ = loop_->turn().has_value();
  if (ended_) return;
  if (const std::optional<Duration> timeout = loop_->time_to_sleep()) {
    wake_in(std::max(*timeout, Duration()) + timeline_.wake_up());
  }
}

void SimulatedRuntime::call(std::function<void(IssueLoop&)> work) {
  calls_.push_back(std::move(work));
  wake();
}

void SimulatedRuntime::stop() {
  stopping_ = true;
  wake();
}

bool SimulatedRuntime::serve_calls() {
  for (const auto& work : std::exchange(calls_, {})) work(*loop_);
  return !std::exchange(stopping_, false);
}

void SimulatedRuntime::complete(CompletionHandler& handler, SimulatedDevice::Result result) {
  completions_.emplace_back(&handler, result);
  wake();
}

void SimulatedRuntime::reap() {
  for (const auto& [handler, result] : std::exchange(completions_, {}))
    handler->completed(device_.hear(result));
}

void SimulatedRuntime::submit(CompletionHandler& handler, const SimulatedDevice::Io& io) {
  device_.submit(io, [this, &handler](SimulatedDevice::Result result) { complete(handler, result); });
}

void SimulatedRuntime::read(CompletionHandler& handler, int /*fd*/, std::span<std::byte> into,
                            std::uint64_t offset) {
  submit(handler, {Op::read, offset, into.size(), into.data()});
}

void SimulatedRuntime::write(CompletionHandler& handler, int /*fd*/, std::span<const std::byte> from,
                             std::uint64_t offset, bool durable) {
  submit(handler, {Op::write, offset, from.size(), const_cast<std::byte*>(from.data()), durable});
}

// Every mode that the engine uses zeroes the range.
void SimulatedRuntime::fallocate(CompletionHandler& handler, int /*fd*/, int /*mode*/, std::uint64_t offset,
                                 std::uint64_t length) {
  submit(handler, {Op::zero, offset, length});
}

}  // namespace fairdisk::engine::simulation
