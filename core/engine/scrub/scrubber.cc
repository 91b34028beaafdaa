#include "core/engine/scrub/scrubber.h"

#include <algorithm>

#include "core/store/pool.h"

namespace fairdisk::engine {
namespace {

using State = ScrubMap::State;

// A batch costs two flushes, which all tenants feel. Unless a write waits, it is worth this many granules.
constexpr std::size_t kBatch = 256;
constexpr int kFlushesInBatch = 2;

// After a failure, so as not to hammer a sick device. It doubles while the failures go on.
constexpr control::Duration kFirstRest = std::chrono::milliseconds(500);
constexpr control::Duration kLongestRest = std::chrono::seconds(10);

}  // namespace

Scrubber::Scrubber(Runtime& runtime, store::Pool& pool, control::NodeId payer, DeviceQueue& device)
    : pool_(pool),
      device_(device),
      now_(runtime.now()),
      persister_(runtime.make_worker("persisting", [this] { persist(); })) {
  background_.disk = payer;
  background_.op = control::Op::write;
  background_.length = control::Bytes(store::kGranule);
  background_.data = device.zeros();
  charge_.op = control::Op::flush;
  charge_.notional = true;
  zeroed_.reserve(2 * kBatch);
  batch_.reserve(2 * kBatch);
}

void Scrubber::enlist(LinearSpace& space) {
  if (space.scrub.granules_left() > 0 && std::ranges::count(spaces_, &space) == 0) spaces_.push_back(&space);
}

void Scrubber::withdraw(LinearSpace& space) {
  std::erase(spaces_, &space);
  if (background_.space == &space) device_.cancel(background_);
}

void Scrubber::withdraw_all() {
  spaces_.clear();
  forgive(charge_.disk);
  device_.cancel(background_);
}

bool Scrubber::claim_or_wait(LinearSpace& space, std::uint64_t granule, Waiter& waiter,
                             control::NodeId payer) {
  // A tenant must not have to wait at the background's weight.
  if (background_.space == &space && background_.granule() == granule) device_.cancel(background_);
  if (space.scrub.state(granule) == State::dirty) {
    space.scrub.set(granule, State::claimed);
    run_ahead_of(space, granule);
    return true;
  }
  waiter.space_ = &space;
  waiter.granule_ = granule;
  waiter.payer_ = payer;
  waiters_.push_back(waiter);
  return false;
}

// A file that grows will soon want the granules after this one.
void Scrubber::run_ahead_of(LinearSpace& space, std::uint64_t granule) {
  space.scrub.search_from(granule + 1);
  std::ranges::rotate(spaces_, std::ranges::find(spaces_, &space));
  early_batch_ = 2;
}

void Scrubber::release(LinearSpace& space, std::uint64_t granule, int error, std::uint64_t failed_flushes) {
  const std::uint64_t on_device = space.extents.locate(granule * store::kGranule).offset / store::kGranule;
  if (error == 0) return zeroed_.push_back({&space, granule, on_device, failed_flushes});
  space.scrub.set(granule, State::dirty);
  wake_waiters(0);
}

void Scrubber::forgive(control::NodeId payer) {
  if (charge_.disk != payer) return;
  owed_ = 0;
  device_.cancel(charge_);
}

void Scrubber::collect() {
  if (!persister_->collect()) return;
  const bool failed = !failure_.empty();
  if (failed) {
    faults_.report(now_, "cannot record scrubbed space: {}", failure_);
    rest();
  }
  if (recorded_) last_rest_ = {};
  const State state = recorded_ ? State::clean : State::dirty;
  for (const Granule granule : batch_) granule.space->scrub.set(granule.index, state);
  batch_.clear();
  wake_waiters(failed ? EIO : 0);
  std::erase_if(spaces_, [](const LinearSpace* space) { return space->scrub.granules_left() == 0; });
}

void Scrubber::proceed() {
  if (!spaces_.empty() && background_.done() && now_ >= resting_until_) zero_in_background();
  if (owed_ > 0 && charge_.done()) {
    --owed_;
    device_.start(charge_);
  }
  if (zeroed_.empty() || !persister_->idle()) return;

  const bool background_goes_on = !background_.done() && zeroed_.front().space == background_.space;
  if (background_goes_on && waiters_.empty() && zeroed_.size() < std::min(early_batch_, kBatch)) return;
  early_batch_ = std::min(2 * early_batch_, kBatch);
  if (charge_.done()) {
    charge_.disk = waiters_.empty() ? background_.disk : waiters_.front().payer_;
    owed_ = kFlushesInBatch;
  }
  batch_.swap(zeroed_);
  persister_->start();
}

control::Instant Scrubber::wake_time() const {
  if (owed_ > 0 && charge_.done()) return now_;
  return !spaces_.empty() && now_ < resting_until_ ? resting_until_ : control::kNever;
}

void Scrubber::zero_in_background() {
  for (LinearSpace* space : spaces_) {
    const std::optional<std::uint64_t> granule = space->scrub.next_dirty();
    if (!granule) continue;
    space->scrub.set(*granule, State::claimed);
    background_.space = space;
    background_.name = &space->name;
    background_.extents = &space->extents;
    background_.offset = control::Bytes(*granule * store::kGranule);
    return device_.start(background_);
  }
}

void Scrubber::Background::finished() {
  if (error != 0 && error != ECANCELED) scrubber.rest();
  scrubber.release(*space, granule(), error, failed_flushes);
}

// Another disk goes first afterwards, so that one bad spot does not hold up all the rest.
void Scrubber::rest() {
  last_rest_ = std::clamp(2 * last_rest_, kFirstRest, kLongestRest);
  resting_until_ = now_ + last_rest_;
  if (!spaces_.empty()) std::ranges::rotate(spaces_, spaces_.begin() + 1);
}

// On the persisting thread. Space with claimed granules is not removed.
void Scrubber::persist() {
  std::vector<std::uint64_t> granules;
  for (const Granule granule : batch_) granules.push_back(granule.on_device);
  const std::uint64_t failed_flushes = std::ranges::min(batch_, {}, &Granule::failed_flushes).failed_flushes;
  failure_.clear();
  recorded_ = false;
  try {
    recorded_ = pool_.mark_scrubbed(granules, failed_flushes);
  } catch (const Error& error) {
    failure_ = error.what();
  }
}

void Scrubber::wake_waiters(int error) {
  waiters_.remove_and_dispose_if(
      [](const Waiter& waiter) { return waiter.space_->scrub.state(waiter.granule_) != State::claimed; },
      [error](Waiter* waiter) { waiter->granule_settled(error); });
}

}  // namespace fairdisk::engine
