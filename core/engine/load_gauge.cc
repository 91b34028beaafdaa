#include "core/engine/load_gauge.h"

#include <fcntl.h>
#include <pthread.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <cstring>
#include <utility>

namespace fairdisk::engine {

using control::Duration;

namespace {

// Shared, since a gauge may outlive its thread.
thread_local const auto own_discount = std::make_shared<std::atomic<Duration::rep>>(0);

}  // namespace

void LoadGauge::discount(Duration time) { own_discount->fetch_add(time.count(), std::memory_order_relaxed); }

LoadGauge::LoadGauge()
    : schedstat_(::open("/proc/thread-self/schedstat", O_RDONLY | O_CLOEXEC)), discounted_(own_discount) {
  pthread_getcpuclockid(pthread_self(), &cpu_clock_);
  last_ = times();
}

control::HostLoad LoadGauge::read() {
  const Times before = std::exchange(last_, times());
  const double span = control::nanoseconds(std::max(last_.taken - before.taken, Duration(1)));
  const auto part = [span](Duration time) { return std::clamp(control::nanoseconds(time) / span, 0.0, 1.0); };
  return {.running = part(last_.running - before.running),
          .waiting_for_core = part(last_.waiting_for_core - before.waiting_for_core)};
}

// schedstat is "RUNNING WAITING SLICES". Its first number lags by up to a tick; the CPU clock does not.
LoadGauge::Times LoadGauge::times() const {
  Times times{.taken = std::chrono::steady_clock::now()};
  timespec cpu{};
  clock_gettime(cpu_clock_, &cpu);
  times.running = std::chrono::seconds(cpu.tv_sec) + Duration(cpu.tv_nsec) - Duration(discounted_->load());

  std::array<char, 80> text{};
  if (::pread(schedstat_.get(), text.data(), text.size() - 1, 0) <= 0) return times;
  if (const char* second = std::strchr(text.data(), ' ')) {
    times.waiting_for_core = Duration(std::strtoll(second, nullptr, 10));
  }
  return times;
}

}  // namespace fairdisk::engine
