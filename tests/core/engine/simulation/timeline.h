#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <stdexcept>
#include <vector>

#include "core/control/units.h"
#include "core/sim/random.h"

namespace fairdisk::engine::simulation {

using control::Duration;
using control::Instant;
using namespace std::chrono_literals;

// The engine has broken a promise. It is no fairdisk::Error, so nothing in the engine handles it.
struct Violation : std::logic_error {
  using std::logic_error::logic_error;
};

// An event is dropped if the Scope that it was given has been destroyed.
struct Scope {
  std::shared_ptr<const void> alive = std::make_shared<bool>();
};

// Virtual time, and the one source of chance. All of a run happens in its events, on one thread.
//
// Code that would block calls run_until(), so that everything else goes on beneath it on the stack.
class Timeline {
 public:
  using Event = std::function<void()>;

  explicit Timeline(std::uint64_t seed) : random_(seed) {}

  Instant now() const { return now_; }
  sim::Random& random() { return random_; }
  std::uint64_t below(std::uint64_t bound) { return random_.below(bound); }
  bool chance(double probability) { return random_.unit() < probability; }
  Duration up_to(Duration most) { return Duration(below(most.count() + 1)); }

  // What it takes to wake a thread. Now and then that is longer than IO takes.
  Duration wake_up() { return 1us + up_to(chance(0.03) ? 5ms : 30us); }

  void after(Duration delay, const Scope& scope, Event event) {
    events_.emplace(now_ + delay, Scoped{scope.alive, std::move(event)});
  }

  // False if it is interrupted first. `what` is said not to happen if it takes longer than any fault
  // explains.
  bool run_until(const char* what, const std::function<bool()>& holds);
  bool run_for(Duration span);

  // Runs `task` once the last such task has returned. They may hold the pool's lock while they block.
  void run_exclusively(const Scope& scope, const Event& task);

  // The same for code outside events: while it has one of these, such tasks wait, or with `false` run again.
  class Exclusive {
   public:
    Exclusive(Timeline& timeline, bool exclusive)
        : timeline_(timeline), before_(timeline.set_exclusive(exclusive)) {}
    ~Exclusive() { timeline_.set_exclusive(before_); }

   private:
    Timeline& timeline_;
    bool before_;
  };

  // From an interruption to resume(), no event runs, and so all that blocks returns.
  void interrupt() { interrupted_ = true; }
  bool interrupted() const { return interrupted_; }
  void resume() { interrupted_ = false; }

  // A digest of all that has been noted, and when.
  void note(std::uint64_t fact);
  std::uint64_t trace() const { return trace_; }

 private:
  struct Scoped {
    std::weak_ptr<const void> scope;
    Event event;
  };

  bool set_exclusive(bool exclusive);

  sim::Random random_;
  Instant now_{1h};
  std::multimap<Instant, Scoped> events_;
  bool in_exclusive_task_ = false;
  std::vector<Scoped> waiting_tasks_;
  bool interrupted_ = false;
  std::uint64_t trace_ = 0;
};

}  // namespace fairdisk::engine::simulation
