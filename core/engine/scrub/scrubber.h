#pragma once

#include <boost/intrusive/list.hpp>
#include <cstdint>
#include <string>
#include <vector>

#include "core/engine/issue/device_queue.h"
#include "core/engine/scrub/linear_space.h"

namespace fairdisk::store {
class Pool;
}

namespace fairdisk::engine {

// Makes unscrubbed granules clean. Someone claims a granule and writes zeros over it; then the persisting
// thread records that in the pool, for many granules at once; only then may a tenant's data go there.
// A write that needs a granule zeroes it at its own disk's cost. The rest is done in the background, as a
// tenant of little weight.
class Scrubber {
 public:
  class Waiter {
   public:
    virtual ~Waiter() = default;
    void stop_waiting() { hook_.unlink(); }

   private:
    friend Scrubber;
    // The granule is clean, or free to be claimed, or the errno says why not. Must not call the Scrubber.
    virtual void granule_settled(int errno_value) = 0;

    boost::intrusive::list_member_hook<boost::intrusive::link_mode<boost::intrusive::auto_unlink>> hook_;
    const LinearSpace* space_ = nullptr;
    std::uint64_t granule_ = 0;
    control::NodeId payer_ = control::kRoot;
  };

  Scrubber(Runtime& runtime, store::Pool& pool, control::NodeId payer, DeviceQueue& device);

  // What to scrub in the background. One that is withdrawn may keep claimed granules for a moment.
  void enlist(LinearSpace& space);
  void withdraw(LinearSpace& space);
  void withdraw_all();

  // For a granule that is not clean. If true, the caller is to zero it and then release it.
  // If false, someone else is at it, and the waiter will be told.
  bool claim_or_wait(LinearSpace& space, std::uint64_t granule, Waiter& waiter, control::NodeId payer);

  // `failed_flushes` is the LossRecord's count from before the zeroing.
  void release(LinearSpace& space, std::uint64_t granule, int error, std::uint64_t failed_flushes);

  void forgive(control::NodeId payer);  // what a disk that is leaving still owes

  void collect();  // what the persisting thread has finished
  void proceed();
  control::Instant wake_time() const;
  bool idle() const {
    return background_.done() && owed_ == 0 && charge_.done() && zeroed_.empty() && persister_->idle();
  }

 private:
  struct Granule {
    LinearSpace* space;
    std::uint64_t index;
    std::uint64_t on_device;
    std::uint64_t failed_flushes = 0;  // before it was zeroed
  };
  struct Background : Operation {
    explicit Background(Scrubber& owner) : scrubber(owner) {}
    void finished() override;
    std::uint64_t granule() const { return offset.count() / store::kGranule; }
    Scrubber& scrubber;
    LinearSpace* space = nullptr;
  };

  // Pays for the flushes with which the pool records a batch.
  struct Charge : Operation {
    void finished() override {}
  };

  void run_ahead_of(LinearSpace& space, std::uint64_t granule);
  void zero_in_background();
  void rest();
  void persist();
  void wake_waiters(int error);

  store::Pool& pool_;
  DeviceQueue& device_;
  const control::Instant& now_;

  std::vector<LinearSpace*> spaces_;
  Background background_{*this};
  Charge charge_;
  int owed_ = 0;  // flushes
  control::Instant resting_until_;
  control::Duration last_rest_{};
  std::size_t early_batch_ =
      SIZE_MAX / 2;  // batches start small ahead of a writer, who would otherwise wait for one

  using Hook = boost::intrusive::member_hook<Waiter, decltype(Waiter::hook_), &Waiter::hook_>;
  boost::intrusive::list<Waiter, Hook, boost::intrusive::constant_time_size<false>> waiters_;

  std::vector<Granule> zeroed_;  // for the next batch
  std::vector<Granule> batch_;   // with the persisting thread, as are the next two
  bool recorded_ = false;
  std::string failure_;
  FaultLog faults_;
  std::unique_ptr<Worker> persister_;
};

}  // namespace fairdisk::engine
