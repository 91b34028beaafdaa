// What the controller itself costs. The number in each name is that of the disks.
#include <benchmark/benchmark.h>

#include "bench/controller_loop.h"
#include "bench/controller_threads.h"

namespace fairdisk::bench {
namespace {

using control::PolicyKind;

// Enqueue, next and complete.
void request(benchmark::State& state, PolicyKind policy, bool guarantees) {
  ControllerLoop loop(policy, state.range(), guarantees);
  for (std::size_t served = 0; state.KeepRunningBatch(std::max<std::int64_t>(served, 1));) {
    served = loop.serve_period();
    state.PauseTiming();
    loop.plan();
    state.ResumeTiming();
  }
}

// Report, plan and apply.
void planning(benchmark::State& state, bool guarantees) {
  ControllerLoop loop(PolicyKind::iocost, state.range(), guarantees);
  while (state.KeepRunning()) {
    state.PauseTiming();
    loop.serve_period();
    state.ResumeTiming();
    loop.plan();
  }
}

void start_up(benchmark::State& state) {
  while (state.KeepRunning()) {
    control::Dispatcher dispatcher(PolicyKind::iocost, ControllerLoop::tuning());
    benchmark::DoNotOptimize(ControllerLoop::add_disks(dispatcher, state.range(), true));
  }
}

// Requests a second through the scheduler, from disks on its own thread and on a second one.
void threads(benchmark::State& state, std::size_t own_disks, std::size_t remote_disks) {
  ControllerThreads loop(own_disks, remote_disks);
  constexpr std::chrono::milliseconds kStretch(200);
  loop.serve(kStretch);
  std::size_t served = 0;
  while (state.KeepRunning()) served += loop.serve(kStretch);
  state.SetItemsProcessed(static_cast<std::int64_t>(served));
}

// Both are counted, as the library would warm up a new loop for each of its guesses.
void for_requests(benchmark::internal::Benchmark* cases) { cases->Arg(10)->Arg(1000)->Iterations(1'000'000); }
void for_passes(benchmark::internal::Benchmark* cases) {
  cases->RangeMultiplier(10)->Range(10, 10'000)->Iterations(20)->Unit(benchmark::kMicrosecond);
}
void for_threads(benchmark::internal::Benchmark* cases) {
  cases->Iterations(2)->UseRealTime()->Unit(benchmark::kMillisecond);
}

BENCHMARK_CAPTURE(request, iocost, PolicyKind::iocost, false)->Apply(for_requests);
BENCHMARK_CAPTURE(request, iocost_guarantees, PolicyKind::iocost, true)->Apply(for_requests);
BENCHMARK_CAPTURE(request, fairio, PolicyKind::fairio, false)->Apply(for_requests);
BENCHMARK_CAPTURE(request, wdt, PolicyKind::wdt, false)->Apply(for_requests);
BENCHMARK_CAPTURE(request, none, PolicyKind::none, false)->Apply(for_requests);
BENCHMARK_CAPTURE(request, none_guarantees, PolicyKind::none, true)->Apply(for_requests);
BENCHMARK_CAPTURE(planning, iocost, false)->Apply(for_passes);
BENCHMARK_CAPTURE(planning, iocost_guarantees, true)->Apply(for_passes);
BENCHMARK(start_up)->Apply(for_passes);
BENCHMARK_CAPTURE(threads, one, 10, 0)->Apply(for_threads);
BENCHMARK_CAPTURE(threads, two, 5, 5)->Apply(for_threads);
BENCHMARK_CAPTURE(threads, two_all_remote, 0, 10)->Apply(for_threads);

}  // namespace
}  // namespace fairdisk::bench

BENCHMARK_MAIN();
