#include "core/sim/simulation.h"

#include <algorithm>
#include <utility>

namespace fairdisk::sim {
namespace {

// Far sooner than any device serves, so that failures look like great speed.
constexpr Duration kTimeToFail = 20us;

}  // namespace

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

LoadId Simulation::start(NodeId disk, const Load& load) {
  refill(sources_.emplace_back(Source{disk, Workload(load, random_, now_)}), now_);
  return sources_.size() - 1;
}

void Simulation::stop(NodeId disk) {
  for (Source& source : sources_) {
    if (source.disk == disk) source.workload.stop(now_);
  }
}

void Simulation::abandon(NodeId disk) {
  for (Io& io : ios_) {
    if (io.disk != disk || !io.queued.is_linked()) continue;
    dispatcher_.cancel(io, now_);
    if (io.done()) at(now_, [this, &io] { answer(io); });
  }
}

bool Simulation::has_unanswered(NodeId disk) const {
  return std::ranges::any_of(ios_, [&](const Io& io) { return io.disk == disk && io.source != nullptr; });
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
    disk.completed_use /= nanoseconds(stretch);
    outcome_.use += disk.use;
  }
  return std::exchange(outcome_, {});
}

void Simulation::refill(Source& source, Instant earliest) {
  while (source.workload.has_room()) at(source.workload.reserve(earliest), [this, &source] { send(source); });
}

void Simulation::send(Source& source) {
  if (source.workload.has_stopped(now_)) return;
  if (dispatcher_.wants_pause(source.disk)) {
    ++source.paused;
    return;
  }
  Io& io = make_io(source);
  if (source.leak == nullptr || source.leak->workload.has_stopped(now_)) return submit(io);
  Io& swap_out = make_io(*source.leak);
  swap_out.waiter = &io;
  submit(swap_out);
}

Simulation::Io& Simulation::make_io(Source& source) {
  if (free_ios_.empty()) free_ios_.push_back(&ios_.emplace_back());
  Io& io = *free_ios_.back();
  free_ios_.pop_back();
  const Access access = source.workload.next();
  io.source = &source;
  io.sent = now_;
  io.waiter = nullptr;
  io.disk = source.disk;
  io.op = access.op;
  io.fua = access.fua;
  io.offset = access.offset;
  io.length = access.length;
  io.max_wait = source.workload.load().max_wait;
  io.command = io.op == Op::flush ? std::nullopt : std::optional(Io::Command{io.op, io.length});
  return io;
}

void Simulation::submit(Io& io) {
  if (io.source->workload.load().bypass) {
    return serve(io.disk, {io.op, io.offset, io.length, io.fua}, [this, &io] { answer(io); });
  }
  host_free_ = std::max(host_free_, now_) + setup_.host_work;
  const auto transit = std::chrono::duration_cast<Duration>(setup_.transit * random_.around_one(0.5));
  at(host_free_ + transit, [this, &io] { dispatcher_.enqueue(io, now_); });
}

void Simulation::dispatch() {
  while (const std::optional<control::Piece> piece = dispatcher_.next(now_)) {
    if (failing_ > 0 && random_.unit() < failing_) {
      at(now_ + kTimeToFail, [this, failed = *piece] { finish_failed(failed); });
      continue;
    }
    const control::Request& request = *piece->request;
    serve(request.disk, {request.op, piece->offset, piece->length, request.fua},
          [this, done = *piece] { finish(done); });
  }
}

void Simulation::serve(NodeId disk, Access access, std::function<void()> then) {
  access.offset += Workload::kDiskSize * disk;
  const Duration busy = device_->busy();
  const Instant end = device_->submit(access, now_);
  const double work = nanoseconds(device_->busy() - busy);
  DiskOutcome& outcome = outcome_of(disk);
  outcome.use += work;
  ++outcome.pieces;
  at(end, [this, disk, work, then = std::move(then)] {
    outcome_of(disk).completed_use += work;
    then();
  });
}

void Simulation::finish(const control::Piece& piece) {
  dispatcher_.complete(piece, now_);
  if (piece.request->done()) answer(static_cast<Io&>(*piece.request));
}

void Simulation::finish_failed(const control::Piece& piece) {
  dispatcher_.cancel(*piece.request, now_);
  finish(piece);
}

void Simulation::answer(Io& io) {
  Source& source = *std::exchange(io.source, nullptr);
  DiskOutcome& outcome = outcome_of(io.disk);
  outcome.latencies.push_back(now_ - io.sent);
  if (moves_data(io.op)) (io.op == Op::read ? outcome.read : outcome.written) += io.length;
  free_ios_.push_back(&io);
  if (io.waiter != nullptr) return submit(*io.waiter);
  source.workload.answered(now_ - io.sent);
  refill(source, now_ + source.workload.load().think);
}

void Simulation::plan() {
  dispatcher_.report(now_, report_);
  planner_.plan(report_, plan_);
  dispatcher_.apply(plan_, now_);
  for (Source& source : sources_) {
    for (int waiting = std::exchange(source.paused, 0); waiting > 0; --waiting) send(source);
  }
}

DiskOutcome& Simulation::outcome_of(NodeId disk) {
  if (outcome_.disks.size() <= disk) outcome_.disks.resize(disk + 1);
  return outcome_.disks[disk];
}

}  // namespace fairdisk::sim
