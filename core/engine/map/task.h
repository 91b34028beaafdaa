// Work on a block map takes several waits: for pages, locks, space and the log. It is written as coroutines,
// which the issue loop resumes one at a time. So nothing changes between two of a task's waits.
#pragma once

#include <boost/intrusive/list.hpp>
#include <cerrno>
#include <memory>
#include <optional>
#include <vector>

#include "core/engine/issue/device_queue.h"
#include "core/engine/issue/disk.h"
#include "core/engine/map/coroutine.h"

namespace fairdisk::engine {

class Task;
class TaskRunner;

using TaskHook = boost::intrusive::list_base_hook<boost::intrusive::link_mode<boost::intrusive::auto_unlink>>;

class WaitQueue {
 public:
  bool empty() const { return tasks_.empty(); }
  void wake_all(int result = 0);

 private:
  friend Task;
  friend TaskRunner;
  boost::intrusive::list<TaskHook, boost::intrusive::constant_time_size<false>> tasks_;
};

// The tasks of one issue loop.
class TaskRunner {
 public:
  // `background` pays for what no disk waits for.
  TaskRunner(const control::Instant& now, DeviceQueue& device, Disk& background)
      : now_(now), device_(device), background_(background) {}

  void begin_turn();
  bool run_ready();  // false if none was
  control::Instant wake_time() const { return ready_.empty() && yielded_.empty() ? earliest_ : now_; }

 private:
  friend Task;

  const control::Instant& now_;
  DeviceQueue& device_;
  Disk& background_;
  WaitQueue ready_;
  WaitQueue yielded_;  // until the next turn
  WaitQueue sleeping_;
  control::Instant earliest_ = control::kNever;  // of those, or earlier
};

// One request of a task to the device.
struct Transfer {
  control::Op op = control::Op::flush;
  std::uint64_t offset = 0;  // on the device
  std::uint64_t length = 0;
  std::byte* data = nullptr;
  bool fua = false;
  bool no_hole = false;
  bool notional = false;
  std::optional<control::Request::Command> command;
};

// Runs one coroutine at a time. Its IO is queued for each of its *payers*: the disks that wait for it. The
// first whose turn comes pays, so none waits at another's weight.
class Task : public TaskHook {
 public:
  // Gives what the task is woken with, or ECANCELED.
  struct [[nodiscard]] Wait {
    bool await_ready() const { return interruptible && task.cancelled_; }
    void await_suspend(std::coroutine_handle<> waiting) const { task.suspend(waiting, queue); }
    int await_resume() const { return interruptible && task.cancelled_ ? ECANCELED : task.woken_with_; }

    Task& task;
    WaitQueue& queue;
    bool interruptible = true;
  };

  explicit Task(TaskRunner& runner) : runner_(runner) {}
  virtual ~Task() = default;

  bool running() const { return static_cast<bool>(body_.handle()); }
  const control::Instant& now() const { return runner_.now_; }

  // Its waits end, and so does its IO as far as that has not been issued.
  void cancel();
  bool cancelled() const { return cancelled_; }

  void add_payer(Disk& disk);
  Disk& first_payer() const { return payers_.empty() ? runner_.background_ : *payers_.front(); }
  bool drop_payer(const Disk& disk);  // false while it has IO at the device

  // --- For its coroutine.

  Wait wait(WaitQueue& queue) { return {*this, queue}; }
  Wait wait_regardless(WaitQueue& queue) { return {*this, queue, false}; }  // may end early
  Wait yield() { return wait(runner_.yielded_); }
  Wait requeue() { return wait(runner_.ready_); }  // after those that it has woken
  Wait sleep_until(control::Instant time);

  // Waits while another task works for it, and has its own payers pay for that.
  Coroutine wait_for(Task& worker, WaitQueue& queue);

  // All that has been added goes together. Gives the first error.
  void add(const Transfer& transfer) { transfers_.push_back(transfer); }
  bool has_transfers() const { return !transfers_.empty(); }
  Transfer& first_transfer() { return transfers_.front(); }
  Coroutine transfer();

 protected:
  void start(Coroutine body);  // it begins when the loop next runs its tasks
  void stop() { body_ = {}; }  // for a destructor, while what the coroutine uses is still there
  void end_sleep();
  void clear_payers() { payers_.clear(); }
  const std::vector<Disk*>& payers() const { return payers_; }

  virtual void issued() {}
  virtual void ended(int /*error*/) {}

  // As in control::Request, for all of its IO.
  control::Instant since_ = control::kNever;
  control::Duration max_wait_ = control::kMaxWait;

 private:
  friend WaitQueue;
  friend TaskRunner;

  // A transfer, in one payer's queue.
  struct Bid final : Operation {
    void issued(const control::Piece& piece) override { task->bid_issued(*this, piece); }
    void finished() override { task->bid_finished(*this); }

    Task* task = nullptr;
    Disk* payer = nullptr;
    std::size_t transfer = 0;
    bool won = false;
  };

  void suspend(std::coroutine_handle<> waiting, WaitQueue& queue);
  void wake(int result);
  void resume();
  void place_bids(Disk& payer);
  void bid_issued(Bid& bid, const control::Piece& piece);
  void bid_finished(const Bid& bid);

  TaskRunner& runner_;
  std::vector<Disk*> payers_;
  Task* worker_ = nullptr;  // that it waits for
  std::vector<Transfer> transfers_;
  std::vector<bool> taken_;                 // for each of those, while they are under way
  std::vector<std::unique_ptr<Bid>> bids_;  // the first `placed_` are in use
  std::size_t placed_ = 0;
  std::size_t unfinished_ = 0;
  int error_ = 0;
  WaitQueue transferred_;

  std::coroutine_handle<> waiting_;
  control::Instant sleeps_until_ = control::kNever;
  int woken_with_ = 0;
  bool cancelled_ = false;
  Coroutine body_;
};

// A task that works for others, in steps.
class Service : public Task {
 public:
  using Task::Task;

  // Has it run, unless it does already.
  void demand(Disk* payer = nullptr);

  // Also waits for the end of a step, and gives its error.
  Coroutine await_step(Task& waiter);

 protected:
  virtual Coroutine run() = 0;

  bool is_awaited() const { return !waiters_.empty(); }
  void end_step(int error);

 private:
  void ended(int error) override { end_step(error); }

  WaitQueue waiters_;
};

}  // namespace fairdisk::engine
