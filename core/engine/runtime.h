// All that an issue loop has of the system: its ring, its clock and its workers. The daemon gives it a
// SystemRuntime, and the tests a simulated one, in which a seed decides everything.
#pragma once

#include <atomic>
#include <functional>
#include <memory>

#include "core/control/units.h"
#include "core/store/map/page_cache.h"
#include "core/store/map/sizing.h"
#include "core/store/ring.h"

namespace fairdisk::engine {

// Does one kind of slow work for an issue loop, which never waits for it and is woken when it is done. The
// work's data belongs to the worker from start() until collect() is true, and to the loop otherwise.
class Worker {
 public:
  virtual ~Worker() = default;  // waits for work under way

  bool idle() const { return state_ == State::idle; }
  virtual void start() = 0;  // when idle

  // True once for each start(), when the work is done.
  bool collect() { return state_ == State::done && state_.exchange(State::idle) == State::done; }

 protected:
  enum class State : std::uint8_t { idle, working, done };
  std::atomic<State> state_ = State::idle;
};

// Tests make these small, so that short runs have misses and checkpoints.
struct MapLimits {
  std::size_t cached_pages = store::PageCache::kDefaultPages;
  std::size_t checkpoint_changes = store::kMostChanges / 2;
  bool always_works_ahead = false;  // see LogWriter::prewrites and MappedIo::copy_ahead
};

class Runtime {
 public:
  virtual ~Runtime() = default;

  virtual store::Ring& ring() = 0;
  virtual control::Instant read_clock() const = 0;
  virtual bool serve_calls() = 0;  // those of other threads; false once, when the loop is to stop

  // Call it while the loop is built: it can fail, and that would end a running engine. `name` is a literal of
  // at most 15 characters.
  virtual std::unique_ptr<Worker> make_worker(const char* name, std::function<void()> work) = 0;
  virtual int discard(int fd, std::uint64_t offset, std::uint64_t length) = 0;  // blocks; returns an errno

  virtual MapLimits map_limits() const { return {}; }

  // The clock is read once a turn, and all of the turn happens at that time.
  void begin_turn() { now_ = read_clock(); }
  const control::Instant& now() const { return now_; }

 private:
  control::Instant now_;
};

}  // namespace fairdisk::engine
