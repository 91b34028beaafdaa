#include "core/engine/scrub/scrubber.h"

#include <algorithm>
#include <map>

#include "core/store/pool.h"

namespace fairdisk::engine {
namespace {

using State = ScrubMap::State;

// A batch costs two flushes, which all tenants feel. Unless a write waits, it is worth this many granules.
constexpr std::size_t kBatch = 256;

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
  zeroed_.reserve(2 * kBatch);
  batch_.reserve(2 * kBatch);
}

void Scrubber::enlist(Disk& disk) {
  if (disk.scrub.granules_left() > 0 && std::ranges::count(disks_, &disk) == 0) disks_.push_back(&disk);
}

void Scrubber::withdraw(Disk& disk) {
  std::erase(disks_, &disk);
  if (background_.target == &disk) device_.cancel(background_);
}

void Scrubber::withdraw_all() {
  disks_.clear();
  device_.cancel(background_);
}

bool Scrubber::claim_or_wait(Disk& disk, std::uint64_t granule, Waiter& waiter) {
  // A tenant must not have to wait at the background's weight.
  if (background_.target == &disk && background_.granule() == granule) device_.cancel(background_);
  if (disk.scrub.state(granule) == State::dirty) {
    disk.scrub.set(granule, State::claimed);
    run_ahead_of(disk, granule);
    return true;
  }
  waiter.disk_ = &disk;
  waiter.granule_ = granule;
  waiters_.push_back(waiter);
  return false;
}

// A file that grows will soon want the granules after this one.
void Scrubber::run_ahead_of(Disk& disk, std::uint64_t granule) {
  disk.scrub.search_from(granule + 1);
  std::ranges::rotate(disks_, std::ranges::find(disks_, &disk));
  early_batch_ = 2;
}

void Scrubber::release(const Operation& zeroing) {
  const Granule granule{zeroing.target, zeroing.offset.count() / store::kGranule, zeroing.failed_flushes};
  if (zeroing.error == 0) return zeroed_.push_back(granule);
  granule.disk->scrub.set(granule.index, State::dirty);
  wake_waiters(0);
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
  for (const Granule granule : batch_) granule.disk->scrub.set(granule.index, state);
  batch_.clear();
  wake_waiters(failed ? EIO : 0);
  std::erase_if(disks_, [](const Disk* disk) { return disk->scrub.granules_left() == 0; });
}

void Scrubber::proceed() {
  if (!disks_.empty() && background_.done() && now_ >= resting_until_) zero_in_background();
  if (zeroed_.empty() || !persister_->idle()) return;

  const bool background_goes_on = !background_.done() && zeroed_.front().disk == background_.target;
  if (background_goes_on && waiters_.empty() && zeroed_.size() < std::min(early_batch_, kBatch)) return;
  early_batch_ = std::min(2 * early_batch_, kBatch);
  batch_.swap(zeroed_);
  persister_->start();
}

control::Instant Scrubber::wake_time() const {
  return !disks_.empty() && now_ < resting_until_ ? resting_until_ : control::kNever;
}

void Scrubber::zero_in_background() {
  for (Disk* disk : disks_) {
    const std::optional<std::uint64_t> granule = disk->scrub.next_dirty();
    if (!granule) continue;
    disk->scrub.set(*granule, State::claimed);
    background_.target = disk;
    background_.offset = control::Bytes(*granule * store::kGranule);
    return device_.start(background_);
  }
}

void Scrubber::Background::finished() {
  if (error != 0 && error != ECANCELED) scrubber.rest();
  scrubber.release(*this);
}

// Another disk goes first afterwards, so that one bad spot does not hold up all the rest.
void Scrubber::rest() {
  last_rest_ = std::clamp(2 * last_rest_, kFirstRest, kLongestRest);
  resting_until_ = now_ + last_rest_;
  if (!disks_.empty()) std::ranges::rotate(disks_, disks_.begin() + 1);
}

// On the persisting thread. A disk with claimed granules is not removed, and its UUID never changes.
void Scrubber::persist() {
  std::map<std::pair<control::NodeId, Uuid>, std::vector<std::uint64_t>> by_disk;  // in a repeatable order
  for (const Granule granule : batch_)
    by_disk[{granule.disk->node, granule.disk->uuid}].push_back(granule.index);
  const std::uint64_t failed_flushes = std::ranges::min(batch_, {}, &Granule::failed_flushes).failed_flushes;
  failure_.clear();
  recorded_ = false;
  try {
    recorded_ = std::ranges::all_of(by_disk, [&](const auto& disk) {
      return pool_.mark_scrubbed(disk.first.second, disk.second, failed_flushes);
    });
  } catch (const Error& error) {
    failure_ = error.what();
  }
}

void Scrubber::wake_waiters(int error) {
  waiters_.remove_and_dispose_if(
      [](const Waiter& waiter) { return waiter.disk_->scrub.state(waiter.granule_) != State::claimed; },
      [error](Waiter* waiter) { waiter->granule_settled(error); });
}

}  // namespace fairdisk::engine
