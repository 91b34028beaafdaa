// The one answer to "is this disk in use, and by whom?".
//
// The first to write holds the disk until its last connection ends. Meanwhile others can neither read nor
// write, unless the rules let them. An attached device holds it from the start.
//
// Front ends outlive an engine, and may come back at any time with a write that they took long ago. So the
// lease has an epoch, which rises when it passes to another holder. A front end shows the epoch in which it
// first came. If that is over, and the latest holder is somebody else, it can write no more.
//
// Rules cannot change against a holder. An engine that starts with stricter ones cannot refuse them, so there
// they bind all but those who held the disk before, until these leave.
//
// For the disk's issue thread. Nothing here blocks, and allows() does not allocate.
#pragma once

#include <functional>
#include <list>
#include <string>

#include "core/control/units.h"
#include "core/engine/admission.h"
#include "core/ordering/loss_record.h"

namespace fairdisk::engine {

class Lease {
 public:
  // One for each holder that has connections, whether or not it holds the disk.
  struct Registrant {
    Holder holder;
    std::uint32_t connections = 0;
    std::uint32_t writers = 0;  // of those
    bool holds = false;
  };

  Lease() = default;
  Lease(std::string disk, ordering::LossRecord& losses, const Uuid& uuid);

  // Before all else. `now` is the time of the issue loop's turn, and moves on with that.
  void open(const control::Instant& now, const AccessRules& rules);

  const AccessRules& rules() const { return rules_; }
  void set_rules(const AccessRules& rules);         // Busy if they would cut off a holder
  bool outlasts_rules(const Holder& holder) const;  // it holds the disk, and could not take it now

  Admission admit(const OpenRequest& request);  // throws Error for one who has been fenced
  Registrant& join(const Admission& admission);
  void leave(Registrant& registrant, const Admission& admission);
  void keep_for_next_engine() { stopping_ = true; }

  // A write that is allowed takes the lease.
  bool allows(Registrant& registrant, bool modifies) {
    return registrant.holds || try_for(registrant, modifies);
  }

  // Until when a holder from before this engine is waited for.
  control::Instant awaited_until() const { return awaited_until_; }

  // A served device holds the disk until unclaim(), since it gets new connections. One on a file is whoever
  // opens the file until then, and holds the disk for as long as that is open. unclaim() says how many have
  // come.
  void claim(DeviceKind kind);  // Busy if there is a holder, or a client that may write
  void reclaim(DeviceKind kind, std::uint32_t losses);  // for an earlier engine's device
  std::uint32_t unclaim();

  void fence();  // the caller closes the writers' connections

  bool is_held() const { return holders_ > 0 || claim_ || is_awaited(); }
  LeaseState state() const;
  void check_unheld(const std::function<bool(const Holder&)>& counts) const;  // Busy if such a one holds it
  [[noreturn]] void refuse(const Holder& user, std::string_view remedy) const;

 private:
  Admission readmit(Admission admission, std::uint32_t token) const;
  bool try_for(Registrant& registrant, bool modifies);
  void take(Registrant& registrant);
  void pass_to(const Holder& holder);
  void record_holders();
  void record_survivor();
  bool is_held_by(const Holder& holder) const;  // through a connection
  bool is_held_by_device() const;
  bool is_awaited() const { return *now_ < awaited_until_; }

  std::string disk_;
  ordering::LeaseRecord* record_ = nullptr;
  const std::atomic<std::uint32_t>* losses_ = nullptr;
  const control::Instant* now_ = nullptr;
  AccessRules rules_;
  std::list<Registrant> registrants_;
  std::uint32_t holders_ = 0;  // of those
  control::Instant awaited_until_;
  bool sharers_awaited_ = false;  // several held it before this engine, and nobody has had it alone since
  std::optional<DeviceKind> claim_;
  std::uint32_t device_losses_ = 0;
  std::uint32_t device_arrivals_ = 0;
  bool stopping_ = false;
};

}  // namespace fairdisk::engine
