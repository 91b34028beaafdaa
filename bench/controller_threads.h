// Drives the engine's scheduler, and a second issue thread's link to it, in real time with no IO. Neither
// thread sleeps, and a piece completes one turn after it is granted.
#pragma once

#include <fcntl.h>
#include <sched.h>

#include <atomic>
#include <chrono>
#include <optional>
#include <span>
#include <thread>
#include <vector>

#include "bench/controller_loop.h"
#include "core/engine/scheduler/remote_link.h"
#include "core/engine/scheduler/scheduler.h"
#include "core/engine/threads/system_runtime.h"

namespace fairdisk::bench {

// Keeps the calling thread on the nth of the cores that it may use, if there are that many. Two spinning
// threads on one core would measure the length of a time slice.
class CorePin {
 public:
  explicit CorePin(int nth) {
    sched_getaffinity(0, sizeof before_, &before_);
    cpu_set_t one{};
    for (int core = 0; core < CPU_SETSIZE; ++core) {
      if (CPU_ISSET(core, &before_) && nth-- == 0) CPU_SET(core, &one);
    }
    if (CPU_COUNT(&one) > 0) sched_setaffinity(0, sizeof one, &one);
  }
  CorePin(const CorePin&) = delete;
  CorePin& operator=(const CorePin&) = delete;
  ~CorePin() { sched_setaffinity(0, sizeof before_, &before_); }

 private:
  cpu_set_t before_{};
};

// An issue thread's part: disks that always want more.
class Issuer {
 public:
  Issuer(engine::Link& link, std::span<engine::SchedulerRequest> requests, engine::Mailbox& mailbox)
      : link_(link), requests_(requests), runtime_(mailbox, 1) {}

  void open() { link_.open(runtime_); }

  void start() {
    runtime_.begin_turn();
    for (engine::SchedulerRequest& request : requests_) send(request);
  }

  // In the request of IssueLoop::turn.
  control::Instant turn() {
    runtime_.begin_turn();
    for (const control::Piece& piece : at_device_) {
      link_.complete(piece);
      send(static_cast<engine::SchedulerRequest&>(*piece.request));
    }
    served_.store(served() + at_device_.size(), std::memory_order_relaxed);
    at_device_.clear();
    link_.receive();
    while (const auto piece = link_.next()) at_device_.push_back(*piece);
    link_.send();
    return runtime_.now();
  }

  std::size_t served() const { return served_.load(std::memory_order_relaxed); }

 private:
  void send(engine::SchedulerRequest& request) {
    reads_.make(request);
    link_.enqueue(request);
  }

  engine::Link& link_;
  std::span<engine::SchedulerRequest> requests_;
  std::vector<control::Piece> at_device_;
  RandomReads reads_;
  engine::SystemRuntime runtime_;
  alignas(engine::kCacheLine) std::atomic<std::size_t> served_ = 0;
};

// The scheduler runs on the caller's thread.
class ControllerThreads {
 public:
  ControllerThreads(std::size_t own_disks, std::size_t remote_disks)
      : requests_((own_disks + remote_disks) * kRequestsForEach),
        own_(scheduler_, std::span(requests_).first(own_disks * kRequestsForEach), mailbox_),
        remote_(link_, std::span(requests_).last(remote_disks * kRequestsForEach), mailbox_) {
    control::NodeId disk = control::kRoot;
    for (std::size_t i = 0; i < requests_.size(); ++i) {
      if (i % kRequestsForEach == 0)
        disk = scheduler_.dispatcher().add_disk(control::kRoot, control::kDefaultWeight);
      requests_[i].disk = disk;
    }
    own_.open();
    if (remote_disks > 0) {
      thread_ = std::jthread([this](const std::stop_token& stop) { run_remote(stop); });
      opened_.wait();
      scheduler_.connect(queues_);
    }
    pin_.emplace(0);  // only now, as new threads would inherit it
    own_.start();
  }

  // Returns how many requests both threads completed meanwhile.
  std::size_t serve(control::Duration stretch) {
    const std::size_t before = own_.served() + remote_.served();
    for (const control::Instant end = own_.turn() + stretch; own_.turn() < end;) {
    }
    return own_.served() + remote_.served() - before;
  }

 private:
  static constexpr std::size_t kRequestsForEach = 64;

  // Faster than any controller, so that nothing waits for budget, and as deep as a fast SSD.
  static control::Tuning tuning() {
    constexpr double kIops = 1e8;
    constexpr double kBps = 1e12;
    return {.model = control::linear_model({kBps, kIops, kIops, kBps, kIops, kIops}), .depth = 256};
  }

  void run_remote(const std::stop_token& stop) {
    const CorePin pin(1);
    remote_.open();
    opened_.ring();
    remote_.start();
    while (!stop.stop_requested()) remote_.turn();
  }

  // The scheduler needs these for flushes, of which there are none.
  Fd null_{::open("/dev/null", O_RDONLY | O_CLOEXEC)};
  ordering::LossRecord losses_{{}, {}, {}};

  engine::Mailbox mailbox_;  // nobody sleeps, so both threads can have the same
  engine::Doorbell opened_;
  std::vector<engine::SchedulerRequest>
      requests_;  // they and the queue pair's copies outlive the queues that they are in
  engine::QueuePair queues_{[] {}, [] {}};
  engine::Scheduler scheduler_{{.fd = null_.get()}, losses_, control::PolicyKind::iocost, tuning()};
  alignas(engine::kCacheLine) engine::RemoteLink link_{queues_};
  Issuer own_;
  Issuer remote_;
  std::optional<CorePin> pin_;
  std::jthread thread_;
};

}  // namespace fairdisk::bench
