#include "core/sim/simulation.h"

#include <utility>

namespace fairdisk::sim {

using control::nanoseconds;

Simulation::Simulation(const Setup& setup)
    : setup_(setup),
      random_(setup.seed),
      device_(Device::make(setup.device, setup.jitter, random_)),
      dispatcher_(setup.policy, setup.tuning) {}

NodeId Simulation::add(std::uint32_t weight, const Load& load, NodeId parent) {
  const NodeId disk = dispatcher_.add_disk(parent, weight);
  start(disk, load);
  return disk;
}

void Simulation::start(NodeId disk, const Load& load) {
  refill(sources_.emplace_back(Source{disk, Workload(load, random_)}), now_);
}

void Simulation::stop(NodeId disk) {
  for (Source& source : sources_) {
    if (source.disk == disk) source.workload.stop();
  }
}

Outcome Simulation::run(Duration stretch) {
  const Instant end = now_ + stretch;
  for (const Source& source : sources_) outcome_of(source.disk);
  while (now_ < end) {
    dispatch();
    const Instant event = events_.empty() ? end : events_.begin()->first;
    const Instant next = std::min({end, event, dispatcher_.wake_time(), dispatcher_.report_time()});
    outcome_.timer_wakeups += next == dispatcher_.wake_time() ? 1 : 0;
    outcome_.vrate += dispatcher_.vrate() * nanoseconds(next - now_) / nanoseconds(stretch);
    now_ = next;
    while (!events_.empty() && events_.begin()->first <= now_) events_.extract(events_.begin()).mapped()();
    if (dispatcher_.report_time() <= now_) plan();
  }
  for (DiskOutcome& disk : outcome_.disks) {
    std::ranges::sort(disk.latencies);
    disk.iops = static_cast<double>(disk.latencies.size()) * 1e9 / nanoseconds(stretch);
    disk.use /= nanoseconds(stretch);
    outcome_.use += disk.use;
  }
  return std::exchange(outcome_, {});
}

void Simulation::refill(Source& source, Instant earliest) {
  while (source.workload.has_room()) at(source.workload.reserve(earliest), [this, &source] { send(source); });
}

void Simulation::send(Source& source) {
  if (free_ios_.empty()) free_ios_.push_back(&ios_.emplace_back());
  Io& io = *free_ios_.back();
  free_ios_.pop_back();
  const Load& load = source.workload.load();
  io.source = &source;
  io.sent = now_;
  io.disk = source.disk;
  io.op = load.op;
  io.fua = load.fua;
  io.offset = source.workload.next_offset();
  io.length = load.op == Op::flush ? Bytes() : load.size;
  io.patience = load.patience;

  if (host_free_ > now_) host_waits_ += setup_.host_work;
  host_free_ = std::max(host_free_, now_) + setup_.host_work;
  const auto transit = std::chrono::duration_cast<Duration>(setup_.transit * random_.around_one(0.5));
  at(host_free_ + transit, [this, &io] { dispatcher_.enqueue(io, now_); });
}

void Simulation::dispatch() {
  while (const std::optional<control::Piece> piece = dispatcher_.next(now_)) {
    const control::Request& request = *piece->request;
    const Bytes offset = Workload::kDiskSize * request.disk + piece->offset;
    const Duration busy = device_->busy();
    const Instant end = device_->submit({request.op, offset, piece->length, request.fua}, now_);
    DiskOutcome& outcome = outcome_of(request.disk);
    outcome.use += nanoseconds(device_->busy() - busy);
    ++outcome.pieces;
    at(end, [this, done = *piece] { finish(done); });
  }
}

void Simulation::finish(const control::Piece& piece) {
  dispatcher_.complete(piece, now_);
  auto& io = static_cast<Io&>(*piece.request);
  if (!io.done()) return;
  outcome_of(io.disk).latencies.push_back(now_ - io.sent);
  free_ios_.push_back(&io);
  Workload& workload = io.source->workload;
  workload.answered(now_ - io.sent);
  refill(*io.source, now_ + workload.load().think);
}

void Simulation::plan() {
  dispatcher_.report(now_, report_);
  // The issue thread shares the host: it waits for a core about half of the time that others do.
  const double contended = std::min(report_.part(std::exchange(host_waits_, {})), 1.0);
  report_.host = {.running = contended / 2, .waiting_for_core = contended / 2};
  planner_.plan(report_, plan_);
  dispatcher_.apply(plan_, now_);
}

DiskOutcome& Simulation::outcome_of(NodeId disk) {
  if (outcome_.disks.size() <= disk) outcome_.disks.resize(disk + 1);
  return outcome_.disks[disk];
}

}  // namespace fairdisk::sim
