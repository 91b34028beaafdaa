#pragma once

#include <memory>
#include <optional>

#include "core/control/dispatcher.h"
#include "core/engine/catalog.h"
#include "core/engine/mailbox.h"
#include "core/engine/planning.h"
#include "core/engine/switchboard.h"
#include "core/store/label.h"
#include "core/store/ring.h"

namespace fairdisk::engine {

// The issue thread and all that it owns. Made, run and destroyed on that thread; the other methods are
// for calls that come through the mailbox.
class IssueLoop {
 public:
  IssueLoop(store::Pool& pool, control::PolicyKind policy, const control::Tuning& tuning, Mailbox& mailbox);

  // Serves until the mailbox is closed, then winds down. Returns the errno of the last flush, or 0.
  int run();

  Catalog& catalog() { return catalog_; }
  void add_disk(Disk disk) { scrubber_.enlist(catalog_.add_disk(std::move(disk))); }
  void grow_disk(const store::Disk& stored, const std::vector<bool>& unscrubbed);
  void check_unused(const Uuid& uuid);
  bool try_remove_disk(const Uuid& uuid);  // false while it has IO; its scrubbing is then suspended
  void keep_disk(const Uuid& uuid) { scrubber_.enlist(catalog_.disk(uuid)); }
  void attach(const Uuid& uuid, const SourceMaker& make);
  void retune(const control::Tuning& tuning) { dispatcher_.retune(tuning); }

  // False if the snapshot does not have exactly one entry for each group and disk.
  bool describe(Snapshot& snapshot);

 private:
  // Ends the ring's wait when another thread has something for this one.
  struct BellWatch : store::Ring::Handler {
    BellWatch(store::Ring& on, const Bell& watched);
    void completed(int result) override;
    store::Ring& ring;
    const Bell& bell;
  };

  void turn();
  std::optional<control::Duration> time_to_sleep();
  int flush();

  Mailbox& mailbox_;
  const control::Instant started_ = std::chrono::steady_clock::now();
  control::Instant now_ = started_;  // of this turn
  bool serving_ = true;

  store::Ring ring_;
  BellWatch bell_watch_;
  control::Dispatcher dispatcher_;
  Catalog catalog_;
  Flusher flusher_;
  DeviceQueue device_;
  Scrubber scrubber_;
  Workshop workshop_;
  Switchboard switchboard_;
  Planning planning_;
};

}  // namespace fairdisk::engine
