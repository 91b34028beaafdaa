#pragma once

#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "core/admin/loop.h"
#include "core/admin/routes.h"
#include "core/admin/strands.h"
#include "core/base/by_name.h"
#include "core/engine/engine.h"
#include "core/store/pool.h"
#include "daemon/pool/erasure.h"
#include "daemon/settings/deferred_reply.h"
#include "daemon/settings/disk_observer.h"
#include "daemon/settings/live_settings.h"
#include "daemon/settings/merge.h"
#include "daemon/settings/observers.h"
#include "daemon/settings/snapshots.h"

namespace fairdisk::daemon {

// Owns the settings in force, and keeps the pool, the engine and the observers in step with them.
// Changes run one at a time on the management strand, which may block, so that the admin loop need not.
class Manager {
 public:
  // How things stood after some change.
  struct State {
    config::Config config;  // in force
    store::Label label;     // the engine changes its maps and free space, and drops snapshots, on its own
    std::map<std::string, ServedDisk> disks;
    std::map<std::string, ServedDisk> snapshots;
    std::map<std::string, std::string>
        unfit;  // disks that are not served for want of a user or a key, and why
    std::map<std::string, std::set<std::string>>
        key_sharers;  // disks whose TCP clients could open these others
    ByName<store::DiskRecord> stored{label.disks};
  };

  // Makes the config's disks, and has the engine serve them and those that were created live.
  Manager(config::Config file, store::Pool& pool, engine::Engine& engine, admin::Loop& loop);

  // Before the loop runs. Tells the observer of every served disk, now and on this thread.
  void observe(DiskObserver& observer);

  // Before observers are destroyed. False if a task is stuck.
  [[nodiscard]] bool stop(std::chrono::milliseconds timeout);

  // --- On any thread. None of these waits.

  std::shared_ptr<const State> state() const;
  std::optional<ServedDisk> find(const std::string& name) const;
  ServedDisk disk(const std::string& name) const;  // throws NotFound unless it is served
  bool device_has_grown() const;

  // What others have had the pool keep with a disk, served or not. Empty if there is no such disk.
  store::Attributes notes(const std::string& name) const;

  // These run a task on the management strand. What it throws is logged. A delay ends only while the loop
  // runs.
  void post(std::function<void()> task) { strand_.post(kStrand, std::move(task)); }
  void post_after(std::chrono::milliseconds delay, std::function<void()> task);

  // A handler that answers from the management strand, and reports exceptions as any handler does. It drops a
  // request whose client has left by its turn.
  admin::Handler handler(std::function<admin::Response(const admin::Request&)> answer);

  // --- On any thread but the loop's. It waits for the engine.
  bool is_reclaiming() const;

  // --- On any thread but the loop's and the management strand's. See admin::Strands::call.
  void call(std::function<void()> task) { strand_.call(kStrand, std::move(task)); }

  // --- On the management strand, but not from an observer. A change is durable and in force when it
  // returns. One that throws has changed nothing, unless its message says otherwise.

  // `keys` are those of the config, as text: {"size", "10GiB"}, {"weight", "200"}. A new disk needs a size,
  // or to be `from` a snapshot. What lacks space throws Busy while some is being reclaimed.
  void create_disk(const std::string& name, const Keys& keys, const store::Attributes& notes = {});
  void change_disk(const std::string& name, const Edit& edit);
  void create_group(const std::string& name, const Keys& keys);
  void change_group(const std::string& name, const Edit& edit);
  void remove_group(const std::string& name);  // one that was created live, and is empty
  void rename_disk(const std::string& name, const std::string& new_name);  // served or not
  void remove_disk(const std::string& name);  // served or not; its data is gone for good

  // Each name is DISK@SNAP.
  void take_snapshots(const SnapshotRequest& request);
  void remove_snapshot(const std::string& name);
  void revert_to(const std::string& name);
  void rename_snapshot(const std::string& name, const std::string& snapshot, bool replace);
  void drop_snapshot(const Uuid& uuid);  // unless it has gone

  void add_notes(const std::string& name, const store::Attributes& notes);  // keeps the others

  // Reads the config file again. Returns remarks on live changes that the file has overruled. For `force`,
  // see Merged::withholding.
  std::vector<std::string> reload(bool force);

  // While a disk's limits are lifted, the engine goes without them. Nothing is stored.
  void lift_limits(const std::string& name, bool lifted);

  // The answer to the request that is being handled, if any. Observers may ask for this.
  std::shared_ptr<DeferredReply> deferred_reply() const { return deferred_reply_; }

  // Takes up any space that the device has gained. Every change does this first.
  void grow_pool();

  // Makes the changes that were held back for devices that have gone since: see held_disks.h.
  void release_held_disks();

 private:
  static constexpr const char* kStrand = "management";

  store::Label label_to_edit();
  void adopt_for_space(const std::function<Merged()>& wanted);
  void change_snapshots(const store::Label& label, const store::Change& change);
  void adopt_change(const std::string& name, const store::Label& label);  // to that disk or group
  void adopt(const config::Config& file, Merged wanted, const std::optional<control::Tuning>& tuning = {});
  void leave_unserved(const std::string& name);
  std::vector<ServedDisk> check_change(const State& before, const config::Config& wanted,
                                       const store::Change& change);
  void withdraw_and_store(const State& before, const config::Config& wanted,
                          const std::vector<ServedDisk>& going, const store::Change& change);
  void notify(const config::Config& config, const std::vector<ServedDisk>& gone);
  void take_back(const State& before, const config::Config& file);
  void tell_engine(const config::Config& config);
  void store(const store::Change& change);
  void keep_mending();
  void publish(config::Config config);

  config::Config file_;  // as last read
  store::Pool& pool_;
  engine::Engine& engine_;
  admin::Loop& loop_;
  Observers observers_{loop_};
  bool mending_ = false;        // a task for that is waiting
  bool keys_stale_ = false;     // a reload reads the TLS keys again, also where their paths are the same
  std::set<std::string> held_;  // disks that are not served as the file says, for their devices' sake
  std::map<std::string, std::string> unfit_;
  std::set<std::string> lifted_;
  std::shared_ptr<DeferredReply> deferred_reply_;

  mutable std::mutex mutex_;  // for the pointer
  std::shared_ptr<const State> state_;

  Erasure erasure_{pool_, engine_, loop_};
  admin::Strands strand_;
};

}  // namespace fairdisk::daemon
