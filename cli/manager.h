#pragma once

#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "cli/by_name.h"
#include "cli/disk_observer.h"
#include "cli/erasure.h"
#include "cli/followup.h"
#include "cli/live_settings.h"
#include "cli/merge.h"
#include "cli/observers.h"
#include "core/admin/loop.h"
#include "core/admin/routes.h"
#include "core/admin/task_thread.h"
#include "core/engine/engine.h"
#include "core/store/pool.h"

namespace fairdisk::cli {

NotFound no_such_disk(const std::string& name);

// Owns the settings in force, and keeps the pool, the engine and the observers in step with them.
// Changes run one at a time on the management thread, which may block, so that the admin loop need not.
class Manager {
 public:
  // How things stood after some change.
  struct State {
    config::Config config;  // in force
    store::Label label;
    std::map<std::string, ServedDisk> disks;
    std::map<std::string, std::string>
        unfit;  // disks that are not served for want of a user or a key, and why
    std::map<std::string, std::set<std::string>>
        key_sharers;  // disks whose TCP clients could open these others
    ByName<store::DiskRecord> stored{label.disks};
  };

  // Makes the config's disks, and has the engine serve them and those that were created live.
  Manager(config::Config file, store::Pool& pool, engine::Engine& engine, admin::Loop& loop);

  // --- Before start(), and before the loop runs.

  // Tells the observer of every served disk, now and on this thread. Later calls come on the management
  // thread or, if so asked, on the loop's.
  using Thread = Observers::Thread;
  void observe(DiskObserver& observer, Thread thread);

  void start();

  // Before observers are destroyed. False if a task is stuck.
  [[nodiscard]] bool stop(std::chrono::milliseconds patience);

  // --- On any thread. None of these waits.

  std::shared_ptr<const State> state() const;
  std::optional<ServedDisk> find(const std::string& name) const;
  ServedDisk disk(const std::string& name) const;  // throws NotFound unless it is served
  bool device_has_grown() const;

  // What others have had the pool keep with a disk, served or not. Empty if there is no such disk.
  store::Attributes notes(const std::string& name) const;

  // Runs a task on the management thread, once that has started. What it throws is logged.
  void post(std::function<void()> task, std::chrono::milliseconds delay = {}) {
    tasks_.post(std::move(task), delay);
  }

  // A handler that answers from the management thread, and reports exceptions as any handler does. It drops a
  // request whose client has left by its turn.
  admin::Handler handler(std::function<admin::Response(const admin::Request&)> answer);

  // --- On the management thread, but not from an observer. A change is durable and in force when it
  // returns. One that throws has changed nothing, unless its message says otherwise.

  // `keys` are those of the config, as text: {"size", "10GiB"}, {"weight", "200"}. A new disk needs a size.
  void create_disk(const std::string& name, const Keys& keys, const store::Attributes& notes = {});
  void change_disk(const std::string& name, const Edit& edit);
  void change_group(const std::string& name, const Edit& edit);
  void rename_disk(const std::string& name, const std::string& new_name);  // served or not
  void remove_disk(const std::string& name);  // served or not; its data is gone for good

  void set_notes(const std::string& name, const store::Attributes& notes);  // replaces them all

  // Reads the config file again. Returns remarks on live changes that the file has overruled. For `force`,
  // see Merged::withholding.
  std::vector<std::string> reload(bool force);

  // While a disk's limits are lifted, the engine goes without them. Nothing is stored.
  void lift_limits(const std::string& name, bool lifted);

  // The answer to the request that is being handled, if any. Observers may ask for this.
  std::shared_ptr<Followup> followup() const { return followup_; }

  // Takes up any space that the device has gained. Every change does this first.
  void grow_pool();

  // Makes the changes that were held back for devices that have gone since: see held_disks.h.
  void release_held_disks();

 private:
  store::Label label_to_edit();
  void adopt_change(const std::string& name, const store::Label& label);  // to that disk or group
  void adopt(const config::Config& file, Merged wanted, const std::optional<control::Tuning>& tuning = {});
  void leave_unserved(const std::string& name);
  std::vector<ServedDisk> ask_leave(const State& before, const config::Config& wanted);
  void withdraw_and_store(const State& before, const config::Config& wanted,
                          const std::vector<ServedDisk>& going, const store::Change& change);
  void announce(const config::Config& config, const std::vector<ServedDisk>& gone);
  void take_back(const State& before, const config::Config& file);
  void tell_engine(const config::Config& config);
  void store(const store::Change& change);
  void keep_mending();
  void publish(config::Config config);

  config::Config file_;  // as last read
  store::Pool& pool_;
  engine::Engine& engine_;
  Observers observers_;
  bool mending_ = false;        // a task for that is waiting
  bool keys_stale_ = false;     // a reload reads the TLS keys again, also where their paths are the same
  std::set<std::string> held_;  // disks that are not served as the file says, for their devices' sake
  std::map<std::string, std::string> unfit_;
  std::set<std::string> lifted_;
  std::shared_ptr<Followup> followup_;

  mutable std::mutex mutex_;  // for the pointer
  std::shared_ptr<const State> state_;

  Erasure erasure_{pool_, engine_};
  admin::TaskThread tasks_{"management"};
};

}  // namespace fairdisk::cli
