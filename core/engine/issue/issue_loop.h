#pragma once

#include <optional>
#include <vector>

#include "core/engine/scrub/eraser.h"
#include "core/engine/scheduler/link.h"
#include "core/engine/threads/mailbox.h"
#include "core/engine/issue/spin_policy.h"
#include "core/engine/issue/connection_table.h"
#include "core/store/label.h"
#include "core/store/ring.h"

namespace fairdisk::engine {

// All that one issue thread owns: a ring, and some of the disks with their connections. Made, run and
// destroyed on that thread; the other methods are for calls that come through the mailbox.
class IssueLoop {
 public:
  // `scrubbing` is the node that pays for zeroing in the background.
  IssueLoop(store::Pool& pool, Stalls& stalls, Link& link, control::NodeId scrubbing, Mailbox& mailbox);

  // Serves until the mailbox is closed, then winds down. Returns the errno of the last flush, or 0.
  int run();

  // These are for disks that have been added, and not removed.
  void add_disk(Disk disk);
  void grow_disk(const store::DiskRecord& stored, const std::vector<bool>& unscrubbed);
  void check_unused(const Uuid& uuid);
  bool try_remove_disk(const Uuid& uuid);  // false while it has IO; its scrubbing is then suspended
  void keep_disk(const Uuid& uuid) { scrubber_.enlist(disks_.at(uuid)); }
  void attach(const Uuid& uuid, const Admission& admission, const SourceMaker& make);

  // As in Engine, but these throw Busy at once.
  Admission admit(const Uuid& uuid, const OpenRequest& request);
  void check_unheld(const Uuid& uuid, const std::function<bool(const Holder&)>& counts);
  void set_rules(const Uuid& uuid, const AccessRules& rules);
  void claim(const Uuid& uuid, DeviceKind kind);
  void fence(const Uuid& uuid);
  Lease& lease(const Uuid& uuid);  // without those who have gone
  void list_leases(std::map<Uuid, LeaseState>& held) const;

  Eraser& eraser() { return eraser_; }

  // Adds what it knows of the device, and of its disks to their entries, which are in the order of their
  // UUIDs.
  void describe(Statistics& stats);
  control::Instant now() const { return now_; }

 private:
  // Ends the ring's wait when another thread has something for this one.
  struct DoorbellWatch : store::Ring::Handler {
    DoorbellWatch(store::Ring& on, const Doorbell& watched);
    void completed(int result) override;
    store::Ring& ring;
    const Doorbell& doorbell;
  };

  void turn();
  void wait(std::optional<control::Duration> timeout);
  std::optional<control::Duration> time_to_sleep();
  int flush();

  Mailbox& mailbox_;
  Link& link_;
  control::Instant now_ = std::chrono::steady_clock::now();  // of this turn
  bool serving_ = true;
  SpinPolicy spin_;

  store::Ring ring_;
  DoorbellWatch doorbell_watch_;
  Disks disks_;
  Flusher flusher_;
  DeviceQueue device_;
  Scrubber scrubber_;
  Eraser eraser_;
  JobContext context_;
  ConnectionTable connections_;
};

}  // namespace fairdisk::engine
