// The order of writes and flushes. This folder keeps these invariants; its callers do the IO.
//
// 1. Changes to one sector take turns, in order of arrival, if one of them is a read-modify-write or has lost
//    its client. So no write puts back stale bytes, and an old one never lands on a newer one. (WriteOrder)
// 2. Whoever asks for a flush gets the result of one that began after the last of its disk's writes had
// ended.
//    If that one is over, there is no need for another. (FlushQueue)
// 3. A disk is marked as unflushed from before a change reaches the device until a flush has covered that.
//    (ThreadFlushQueue)
// 4. Linux reports a lost write once, to whichever flush or FUA write comes first. So each failure counts
//    against every marked disk before anybody hears of it, and outlives the engine. (LossRecord)
// 5. For the same reason, a success counts only once every flush and FUA write that was at the device beside
//    it has ended. (FlushesInFlight, DeviceFlushQueue, PoolFlush)
// 6. A connection whose disk has had a loss since it began is promised nothing more. FUA fails like a flush,
//    as a journal's commit record must not stand while what it commits may be gone. (LossCursor)
// 7. A failure that did not count against a disk found nothing of it to lose, so its flush has succeeded.
//    (LossCursor)
#pragma once

#include "core/ordering/loss_record.h"

namespace fairdisk::ordering {

// A connection's place in its disk's count of losses, as an open file has one in Linux's errseq_t.
class LossCursor {
 public:
  LossCursor(const LossRecord::Entry& disk, std::uint32_t seen) : disk_(disk), seen_(seen) {}

  bool may_promise() const { return disk_.losses == seen_; }
  bool is_anothers_failure(int flush_error) const { return flush_error != 0 && may_promise(); }

 private:
  const LossRecord::Entry& disk_;
  const std::uint32_t seen_;  // when the client first connected, to this engine or an earlier one
};

}  // namespace fairdisk::ordering
