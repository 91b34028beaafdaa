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
    : context_(context), connection_(connection), sector_(sector) {
  target = &connection.disk();
  disk = target->node;
}

void Job::begin(const Arrival& arrival, control::Duration may_wait) {
  arrival_ = arrival;
  since = began_ = context_.now;
  max_wait = may_wait;
  error = 0;
  stage_ = Stage::queued;
  ++target->queued;

  const engine::Command& asked = arrival_.command;
  uncounted_ = asked.op != Op::flush;
  no_hole = asked.no_hole;
  if (!try_to_start()) context_.deferred.push_back(*this);
}

bool Job::try_to_start() {
  const engine::Command& asked = arrival_.command;
  const int refused = asked.modifies() && !connection_.may_write() ? EPERM : refusal(asked, target->size);
  if (refused == 0 && !connection_.lease_allows(asked)) return false;
  refused != 0 ? end(refused) : start();
  return true;
}

void Job::start() {
  const engine::Command& asked = arrival_.command;
  if (asked.modifies() && asked.fua && !connection_.losses().may_promise()) return end(check_durability(0));
  progress_ = Progress(asked, context_.device.capabilities());

  const std::uint64_t sector = context_.device.capabilities().sector_size;
  if (!asked.modifies() ||
      target->writes.enter(*this, round_down(asked.offset, sector), round_up(asked.end(), sector),
                           patches_sectors(asked, sector))) {
    proceed();
  }
}

void Job::abandon() {
  if (stage_ == Stage::free) return;
  abandoned_ = true;
  if (done()) return end(ECANCELED);
  if (entered()) target->writes.make_exclusive(*this);
  context_.device.cancel(*this);
}

void Job::proceed() {
  if (error != 0) return end(error);
  for (;; progress_.advance(step_)) {
    step_ = progress_.next(context_.device.capabilities(), target->scrub);
    if (step_.kind == Kind::flush && !needs_flush()) continue;
    if (step_.kind != Kind::blank) break;
    if (arrival_.command.op != Op::read) continue;
    std::memset(tenant_data(step_.offset), 0, step_.length);
    target->blanked += step_.length;
  }
  if (step_.kind == Kind::done && !(uncounted_ && *target->capped)) return end(0);
  if (abandoned_) return end(ECANCELED);
  take_step();
}

// The flush of a zero or trim with FUA is also for that command's own changes.
bool Job::needs_flush() {
  stop_writing(true);
  return context_.flushes.needs_flush(target->flushes);
}

// A command that needs no IO, such as a read of unscrubbed space, would slip past its caps. So it reads a
// sector for nothing.
void Job::charge_caps() {
  const std::uint64_t sector = context_.device.capabilities().sector_size;
  step_.offset = round_down(arrival_.command.offset, sector);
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
      if (!context_.scrubber.claim_or_wait(*target, step_.offset / store::kGranule, *this)) return;
      return send(Op::write, context_.device.zeros());
    case Kind::done: return charge_caps();
    case Kind::blank: break;
  }
}

void Job::send(Op kind, std::byte* buffer, bool durable) {
  op = kind;
  fua = durable;
  offset = control::Bytes(step_.offset);
  length = control::Bytes(step_.length);
  data = buffer;
  command.reset();
  if (std::exchange(uncounted_, false))
    command = {arrival_.command.op, control::Bytes(arrival_.command.length)};
  context_.device.start(*this);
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
  Counters& counters = target->meter->at(context_.now);
  counters.charged += piece.cost;
  if (stage_ != Stage::queued) return;
  counters.waited += context_.now - began_;
  stage_ = Stage::in_flight;
  --target->queued;
  ++target->in_flight;
  writing_ = arrival_.command.modifies();
  if (writing_) context_.flushes.begin_writing(target->flushes);
}

void Job::finished() {
  if (step_.kind == Kind::done) return end(error);  // it was only charged
  if (step_.kind == Kind::scrub) context_.scrubber.release(*this);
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
  if (std::exchange(writing_, false)) context_.flushes.end_writing(target->flushes, needs_flush);
}

int Job::check_durability(int outcome) {
  const engine::Command& asked = arrival_.command;
  const bool promises = asked.op == Op::flush || (asked.fua && asked.modifies());
  if (outcome != 0 || !promises) return outcome;
  if (connection_.losses().may_promise()) return context_.pool_file.fault() != nullptr ? EIO : 0;
  context_.loss_log.report(context_.now,
                           "disk {} may have lost writes in a failed flush; its clients from before that "
                           "cannot flush until they connect anew",
                           target->name);
  return EIO;
}

void Job::end(int outcome) {
  outcome = check_durability(outcome);
  stop_writing(outcome == 0 && !arrival_.command.fua);
  ready.unlink();
  stop_waiting();
  if (entered()) target->writes.leave(*this);
  --(stage_ == Stage::queued ? target->queued : target->in_flight);
  stage_ = Stage::free;

  if (outcome == ECANCELED) return connection_.drop();
  Counters& counters = target->meter->at(context_.now);
  if (outcome == 0) {
    counters.count_success(arrival_.command.op, arrival_.command.length, context_.now - began_);
  } else {
    ++counters.errors;
  }
  connection_.answer(arrival_.slot, outcome);
}

void JobContext::resume_ready_jobs() {
  while (!ready.empty()) {
    Job& job = ready.front();
    ready.pop_front();
    job.proceed();
  }
}

}  // namespace fairdisk::engine
