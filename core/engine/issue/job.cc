#include "core/engine/issue/job.h"

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <utility>

#include "core/engine/issue/connection.h"

namespace fairdisk::engine {

using control::Op;
using Kind = Step::Kind;

Job::Job(JobContext& context, Connection& connection, std::byte* sector)
    : context_(context), connection_(connection), disk_(connection.disk()), sector_(sector) {
  disk = disk_.node;
  name = &disk_.name;
  flushes = &disk_.flushes;
}

void Job::begin(const Arrival& arrival, control::Duration may_wait) {
  arrival_ = arrival;
  since = began_ = context_.now;
  max_wait = may_wait;
  error = 0;
  stage_ = Stage::queued;
  ++disk_.queued;

  const engine::Command& asked = arrival_.command;
  uncounted_ = asked.op != Op::flush;
  no_hole = asked.no_hole;
  if (!try_to_start()) context_.deferred.push_back(*this);
}

bool Job::try_to_start() {
  if (disk_.paused) {
    context_.paused.push_back(*this);
    return true;
  }
  const engine::Command& asked = arrival_.command;
  const int refused = asked.modifies() && !connection_.may_write() ? EPERM : refusal(asked, disk_.size);
  if (refused == 0 && !connection_.lease_allows(asked)) return false;
  refused != 0 ? end(refused) : start();
  return true;
}

void Job::start() {
  const engine::Command& asked = arrival_.command;
  if (asked.modifies() && asked.fua && !connection_.losses().may_promise()) return end(check_durability(0));
  if (!disk_.linear || (disk_.map != nullptr && !disk_.map->damage().empty())) return end(EIO);
  started_ = true;
  committed_ = false;
  ++disk_.begun;
  map_ = disk_.map;
  if (map_ != nullptr) ++map_->jobs;
  if (asked.status) return scan_status();
  progress_ = Progress(asked, capabilities());

  const std::uint64_t sector = capabilities().sector_size;
  if (!asked.modifies() ||
      disk_.writes.enter(*this, round_down(asked.offset, sector), round_up(asked.end(), sector),
                         patches_sectors(asked, sector))) {
    proceed();
  }
}

// To a disk with a map, a block is a sector. A thin one keeps space only for what has been written.
Capabilities Job::capabilities() const {
  if (map_ == nullptr) return context_.device.capabilities();
  const bool is_thin =
      disk_.member && map_->blocks.members()[*disk_.member].kind == store::Member::Kind::thin_disk;
  return {.sector_size = store::kBlock, .can_trim = true, .can_zero = !(is_thin && no_hole)};
}

Step Job::next_step() const {
  if (map_ == nullptr) return progress_.next(context_.device.capabilities(), disk_.linear->scrub);
  Step step = progress_.next(capabilities(), ScrubMap());
  step.length = std::min(step.length, store::kGranule - step.offset % store::kGranule);
  return step;
}

void Job::abandon() {
  if (stage_ == Stage::free) return;
  abandoned_ = true;
  if (scan_ && scan_->running()) return scan_->cancel();
  const bool is_mapping = mapped_ && mapped_->running();
  if (done() && !is_mapping) return end(ECANCELED);
  if (entered()) disk_.writes.make_exclusive(*this);
  is_mapping ? mapped_->cancel() : context_.device.cancel(*this);
}

void Job::proceed() {
  if (error != 0) return end(error);
  for (;; progress_.advance(step_)) {
    step_ = next_step();
    if (map_ != nullptr && needs_commit()) return abandoned_ ? end(ECANCELED) : send_mapped({Op::flush});
    if (step_.kind == Kind::flush && !needs_flush()) continue;
    if (step_.kind != Kind::blank) break;
    if (arrival_.command.op != Op::read) continue;
    std::memset(tenant_data(step_.offset), 0, step_.length);
    disk_.blanked += step_.length;
  }
  if (step_.kind == Kind::done && !(uncounted_ && *disk_.capped)) return end(0);
  if (abandoned_) return end(ECANCELED);
  take_step();
}

// The log's flush also serves the command.
bool Job::needs_commit() {
  const engine::Command& asked = arrival_.command;
  const bool at_promise =
      step_.kind == Kind::flush || (step_.kind == Kind::done && asked.fua && asked.op == Op::write);
  if (!at_promise || std::exchange(committed_, true) || !map_->log.is_dirty_for(disk_)) return false;
  stop_writing(asked.op != Op::write);
  step_ = {Kind::commit};
  return true;
}

// The flush of a zero or trim with FUA is also for that command's own changes.
bool Job::needs_flush() {
  stop_writing(true);
  return context_.flushes.needs_flush(disk_.flushes);
}

// A command that needs no IO, such as a read of unscrubbed space, would slip past its caps. So it reads a
// sector for nothing.
void Job::charge_caps() {
  const std::uint64_t sector = context_.device.capabilities().sector_size;
  step_.offset = map_ == nullptr ? round_down(arrival_.command.offset, sector) : 0;
  step_.length = sector;
  send(Op::read, sector_);
}

void Job::take_step() {
  const bool durable = arrival_.command.fua && arrival_.command.op == Op::write;
  switch (step_.kind) {
    case Kind::read: return send(Op::read, tenant_data(step_.offset));
    case Kind::write: return send(Op::write, tenant_data(step_.offset), durable);
    case Kind::fetch: return send(Op::read, sector_);
    case Kind::patch: patch_sector(); return send(Op::write, sector_, durable);
    case Kind::write_zeros: return send(Op::write, context_.device.zeros());
    case Kind::zero: return send(Op::zero, nullptr);
    case Kind::trim: return send(Op::trim, nullptr);
    case Kind::flush: return send(Op::flush, nullptr);
    case Kind::scrub:
      if (!context_.scrubber.claim_or_wait(*disk_.linear, step_.offset / store::kGranule, *this, disk))
        return;
      return send(Op::write, context_.device.zeros());
    case Kind::done: return charge_caps();
    case Kind::commit:
    case Kind::blank: break;
  }
}

void Job::send(Op kind, std::byte* buffer, bool durable) {
  if (map_ != nullptr && kind != Op::flush && step_.kind != Kind::done) {
    return send_mapped(
        {kind, step_.offset, step_.length, buffer, durable, no_hole, step_.kind == Kind::patch});
  }
  extents = map_ == nullptr ? &disk_.linear->extents : nullptr;
  op = kind;
  fua = durable;
  offset = control::Bytes(step_.offset);
  length = control::Bytes(step_.length);
  data = buffer;
  command = take_command();
  context_.device.start(*this);
}

void Job::send_mapped(const MappedIo::Request& request) {
  MappedIo::Listener& listener = *this;
  if (!mapped_) mapped_ = std::make_unique<MappedIo>(context_.maps.tasks, disk_, listener);
  mapped_->start(*map_, request, since, max_wait);
}

void Job::scan_status() {
  MappedIo::Listener& listener = *this;
  if (!scan_) scan_ = std::make_unique<StatusScan>(context_.maps, disk_, listener);
  step_ = {};
  scan_->start(map_, arrival_.command, arrival_.data);
}

std::optional<control::Request::Command> Job::take_command() {
  if (!std::exchange(uncounted_, false)) return std::nullopt;
  const engine::Command& asked = arrival_.command;
  return control::Request::Command{asked.op, control::Bytes(asked.status ? store::kBlock : asked.length)};
}

// The offset lies before the command's own where a read has been widened.
std::byte* Job::tenant_data(std::uint64_t disk_offset) const {
  return arrival_.data + static_cast<std::ptrdiff_t>(disk_offset - arrival_.command.offset);
}

void Job::patch_sector() {
  const engine::Command& asked = arrival_.command;
  const std::uint64_t first = std::max(step_.offset, asked.offset);
  const std::uint64_t count = std::min(step_.end(), asked.end()) - first;
  std::byte* into = sector_ + (first - step_.offset);
  if (asked.op == Op::write) {
    std::memcpy(into, tenant_data(first), count);
  } else {
    std::memset(into, 0, count);
  }
}

void Job::issued(const control::Piece& piece) {
  disk_.meter->at(context_.now).charged += piece.cost;
  step_issued();
}

void Job::step_issued() {
  if (stage_ != Stage::queued) return;
  disk_.meter->at(context_.now).waited += context_.now - began_;
  stage_ = Stage::in_flight;
  --disk_.queued;
  ++disk_.in_flight;
  writing_ = arrival_.command.modifies();
  if (writing_) context_.flushes.begin_writing(disk_.flushes);
}

void Job::step_ended(int errno_value) {
  error = errno_value;
  finished();
}

void Job::finished() {
  if (step_.kind == Kind::done) return end(error);  // it was only charged
  if (step_.kind == Kind::scrub)
    context_.scrubber.release(*disk_.linear, step_.offset / store::kGranule, error, failed_flushes);
  if (flush_failed_for_another_disk()) error = 0;
  if (error == EOPNOTSUPP) return retry_step();  // the device turns out to have no fast zeroing
  if (error == 0) progress_.advance(step_);
  proceed();
}

bool Job::flush_failed_for_another_disk() const {
  return step_.kind == Kind::flush && error != ECANCELED && connection_.losses().is_anothers_failure(error);
}

void Job::retry_step() {
  error = 0;
  proceed();
}

void Job::granted() { context_.ready.push_back(*this); }

void Job::granule_settled(int errno_value) {
  error = errno_value;
  context_.ready.push_back(*this);
}

void Job::stop_writing(bool needs_flush) {
  if (std::exchange(writing_, false)) context_.flushes.end_writing(disk_.flushes, needs_flush);
}

int Job::check_durability(int outcome) {
  const engine::Command& asked = arrival_.command;
  const bool promises = asked.op == Op::flush || (asked.fua && asked.modifies());
  if (outcome != 0 || !promises) return outcome;
  if (connection_.losses().may_promise()) return context_.pool_file.fault() != nullptr ? EIO : 0;
  context_.loss_log.report(context_.now,
                           "disk {} may have lost writes in a failed flush; its clients from before that "
                           "cannot flush until they connect anew",
                           disk_.name);
  return EIO;
}

void Job::end(int outcome) {
  outcome = check_durability(outcome);
  stop_writing(outcome == 0 && !arrival_.command.fua);
  ready.unlink();
  stop_waiting();
  if (entered()) disk_.writes.leave(*this);
  --(stage_ == Stage::queued ? disk_.queued : disk_.in_flight);
  stage_ = Stage::free;
  if (std::exchange(started_, false)) --disk_.begun;
  if (map_ != nullptr) --std::exchange(map_, nullptr)->jobs;

  if (outcome == ECANCELED) return connection_.drop();
  Counters& counters = disk_.meter->at(context_.now);
  if (outcome != 0) {
    ++counters.errors;
  } else if (!arrival_.command.status) {
    counters.count_success(arrival_.command.op, arrival_.command.length, context_.now - began_);
  }
  connection_.answer(arrival_.slot, outcome);
}

void JobContext::resume_ready_jobs() {
  do {
    while (!ready.empty()) {
      Job& job = ready.front();
      ready.pop_front();
      job.proceed();
    }
  } while (maps.tasks.run_ready());
}

void JobContext::resume_paused_jobs() {
  Jobs jobs;
  jobs.swap(paused);
  while (!jobs.empty()) {
    Job& job = jobs.front();
    jobs.pop_front();
    if (!job.try_to_start()) deferred.push_back(job);
  }
}

}  // namespace fairdisk::engine
