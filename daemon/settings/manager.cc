// Every change takes one road: edit a copy of the label or read the file again, merge the two, let all
// who may refuse do so, commit to the pool once, and only then tell the engine and the observers.
#include "daemon/settings/manager.h"

#include <fmt/core.h>

#include <algorithm>
#include <ranges>
#include <utility>

#include "core/base/log.h"
#include "core/config/host_check.h"
#include "core/config/wording.h"
#include "daemon/pool/calibration.h"
#include "daemon/pool/pool_setup.h"
#include "daemon/settings/held_disks.h"
#include "daemon/settings/preflight.h"
#include "daemon/settings/reconcile.h"
#include "daemon/settings/reloading.h"
#include "volume/notes.h"

namespace fairdisk::daemon {
namespace {

// Between attempts to take a failed change off the device. A crash before that succeeds may find it made.
constexpr std::chrono::milliseconds kMendingPause{500};

template <typename Nodes>
bool has(const Nodes& nodes, const std::string& name) {
  return std::ranges::any_of(nodes, [&](const auto& node) { return node.name == name; });
}

bool is_news(const Manager::State& state, const config::DiskSettings& disk) {
  const auto known = state.disks.find(disk.name);
  return known == state.disks.end() || known->second.settings != disk;
}

std::vector<const ServedDisk*> news_between(const Manager::State& before, const Manager::State& after) {
  std::vector<const ServedDisk*> news;
  for (const auto& [name, disk] : after.disks) {
    if (is_news(before, disk.settings)) news.push_back(&disk);
  }
  for (const auto& [name, snapshot] : after.snapshots) {
    const auto known = before.snapshots.find(name);
    if (known == before.snapshots.end() || known->second.uuid != snapshot.uuid ||
        known->second.settings != snapshot.settings)
      news.push_back(&snapshot);
  }
  return news;
}

std::vector<ServedDisk> missing_from(const config::Config& wanted, const store::Change& change,
                                     const Manager::State& state) {
  std::vector<ServedDisk> missing;
  const ByName staying(wanted.disks);
  for (const auto& [name, snapshot] : state.snapshots) {
    if (!staying.contains(snapshot.snapshot_of) ||
        (change.edited && change.edited->snapshot == snapshot.uuid) ||
        std::ranges::count(change.removed_snapshots, snapshot.uuid) > 0) {
      missing.push_back(snapshot);
    }
  }
  for (const auto& [name, disk] : state.disks) {
    if (!staying.contains(name)) missing.push_back(disk);
  }
  return missing;
}

// What both allow.
engine::AccessRules stricter_of(const engine::AccessRules& one, const engine::AccessRules& other) {
  return {one.read_only || other.read_only, one.others_read && other.others_read,
          one.others_write && other.others_write};
}

// Nothing can shrink, and no disk or snapshot comes back from its removal.
bool can_go_back(const store::Label& before, const store::Label& after) {
  const auto stays = [&](const store::SnapshotRecord& each) {
    const store::SnapshotRecord* now = after.find_snapshot(each.uuid);
    return now != nullptr && now->name == each.name;
  };
  if (after.granules != before.granules || !std::ranges::all_of(before.snapshots, stays)) return false;
  std::map<Uuid, std::uint64_t> sizes;
  for (const store::DiskRecord& disk : after.disks) sizes.emplace(disk.uuid, disk.size);
  return std::ranges::all_of(before.disks,
                             [&](const store::DiskRecord& disk) { return sizes[disk.uuid] == disk.size; });
}

store::Change way_back(const store::Label& before, const store::Label& after) {
  store::Change change{.groups = before.groups};
  std::map<Uuid, const store::DiskRecord*> earlier;
  for (const store::DiskRecord& disk : before.disks) {
    earlier.emplace(disk.uuid, &disk);
    change.disks.push_back({disk.name, disk.size, disk.settings});
  }
  for (const store::DiskRecord& disk : after.disks) {
    if (!earlier.contains(disk.uuid)) {
      change.removed.push_back(disk.uuid);
    } else if (const std::string& name = earlier.at(disk.uuid)->name; name != disk.name) {
      change.renamed.emplace(disk.uuid, name);
    }
  }
  for (const store::SnapshotRecord& snapshot : after.snapshots) {
    if (before.find_snapshot(snapshot.uuid) == nullptr) change.removed_snapshots.push_back(snapshot.uuid);
  }
  return change;
}

std::map<std::string, std::set<std::string>> key_sharers(const std::vector<config::DiskSettings>& disks) {
  std::map<std::string, std::set<std::string>> by_secret;
  for (const config::DiskSettings& disk : disks) {
    for (const std::string& secret : config::secrets_of(disk.access)) by_secret[secret].insert(disk.name);
  }
  std::map<std::string, std::set<std::string>> sharers;
  for (const auto& [secret, names] : by_secret) {
    for (const std::string& name : names) {
      sharers[name].insert(names.begin(), names.end());
      sharers[name].erase(name);
    }
  }
  return sharers;
}

bool have_same_keys(const std::vector<config::DiskSettings>& some,
                    const std::vector<config::DiskSettings>& others) {
  const auto on_tcp =
      std::views::filter([](const config::DiskSettings& disk) { return disk.access.tcp.has_value(); });
  return std::ranges::equal(some | on_tcp, others | on_tcp, [](const auto& one, const auto& other) {
    return one.name == other.name && one.access == other.access;
  });
}

void log_edit(const std::string& subject, const Edit& edit) {
  std::string text;
  for (const auto& [key, value] : edit.keys) text += fmt::format(" {}={}", key, value);
  for (const std::string& key : edit.reset) text += " reset " + key;
  log::info("{}:{}", subject, text);
}

}  // namespace

Manager::Manager(config::Config file, store::Pool& pool, engine::Engine& engine, admin::Loop& loop)
    : file_(std::move(file)), pool_(pool), engine_(engine), loop_(loop), state_(std::make_shared<State>()) {
  const Merged wanted = merge(file_, pool_.label());
  held_ = attached_disks(file_.run_dir);
  unfit_ = suspect_all(pool_.label());
  adopt(file_, wanted);
  if (wanted.withholding) log::error("{}", *wanted.withholding);
  for (const auto& [name, why] : unfit_) log::error("disk {} is not served: {}", name, why);
  for (const std::string& name : held_) {
    log::warn("disk {0} is attached, so it stays {1} until `fairdisk detach {0}`, whatever the config says",
              name,
              has(wanted.config.disks, name) && !unfit_.contains(name) ? "writable"
                                                                       : "served, with default settings,");
  }
  for (const std::string& remark : wanted.remarks) log::warn("{}", remark);
  for (const std::string& difference : wanted.differences) log::info("{}", difference);
  loop_.after({}, [this] { erasure_.wake(); });
}

// A disk that was created live must not keep the daemon from starting: only a daemon can mend it.
void Manager::observe(DiskObserver& observer) {
  observers_.add(observer);
  const auto now = state();
  for (const ServedDisk* disk : news_between({}, *now)) {
    try {
      if (Observers::concerns(observer, *disk)) observer.disk_served(*disk);
    } catch (const Error& error) {
      if (disk->in_file) throw;
      log::error("disk {}: {}", disk->settings.name, error.what());
    }
  }
}

void Manager::post_after(std::chrono::milliseconds delay, std::function<void()> task) {
  loop_.after(delay, [this, task = std::move(task)] { post(task); });
}

bool Manager::stop(std::chrono::milliseconds timeout) {
  erasure_.stop();
  if (strand_.stop(timeout)) return true;
  log::error("a change is still under way; stopping without it");
  return false;
}

std::shared_ptr<const Manager::State> Manager::state() const {
  const std::lock_guard held(mutex_);
  return state_;
}

std::optional<ServedDisk> Manager::find(const std::string& name) const {
  const auto now = state();
  const auto found = now->disks.find(name);
  return found == now->disks.end() ? std::nullopt : std::optional(found->second);
}

ServedDisk Manager::disk(const std::string& name) const {
  if (std::optional<ServedDisk> served = find(name)) return std::move(*served);
  const auto now = state();
  if (now->label.find(name) == nullptr) throw no_such_disk(name);
  if (now->unfit.contains(name)) {
    throw NotFound(
        fmt::format("disk \"{}\" is not served: {}; then run `fairdisk reload`", name, now->unfit.at(name)));
  }
  throw NotFound(
      fmt::format("disk \"{}\" is not served; add it to the config and run `fairdisk reload`", name));
}

store::Attributes Manager::notes(const std::string& name) const {
  const auto now = state();
  const store::DiskRecord* stored = now->stored.find(name);
  return stored == nullptr ? store::Attributes() : notes_in(stored->settings);
}

admin::Handler Manager::handler(std::function<admin::Response(const admin::Request&)> answer) {
  return [this, answer = std::move(answer)](const admin::Request& request, const admin::Reply& reply) {
    post([this, answer, request, reply] {
      deferred_reply_ = std::make_shared<DeferredReply>(reply);
      admin::answer(request, std::bind_front(&DeferredReply::answer, deferred_reply_),
                    [&] { return answer(request); });
      deferred_reply_.reset();
    });
  };
}

void Manager::create_disk(const std::string& name, const Keys& keys, const store::Attributes& notes) {
  store::Label label = label_to_edit();
  if (notes.contains(volume::notes::kMadeGroup)) provide_group_on_demand(label, file_, keys.at("group"));
  record_creation(label, file_, name, keys);
  put_notes(label.disks.back().settings, notes);
  adopt_change(name, label);
  log_edit("created disk " + name, {keys});
}

void Manager::change_disk(const std::string& name, const Edit& edit) {
  if (!unfit_.contains(name)) disk(name);
  if (held_.contains(name) && !has(merge(file_, pool_.label()).config.disks, name)) {
    throw UsageError(fmt::format("disk {} is not in the config; add it and run `fairdisk reload`", name));
  }
  store::Label label = label_to_edit();
  record_disk_edit(label, file_, name, edit);
  adopt_change(name, label);
  log_edit("changed disk " + name, edit);
}

void Manager::create_group(const std::string& name, const Keys& keys) {
  store::Label label = label_to_edit();
  record_group_creation(label, file_, name, keys);
  adopt_change(name, label);
  log_edit("created group " + name, {keys});
}

void Manager::remove_group(const std::string& name) {
  store::Label label = label_to_edit();
  record_group_removal(label, file_, name);
  adopt(file_, merge(file_, label));
  log::info("removed group {}", name);
}

void Manager::change_group(const std::string& name, const Edit& edit) {
  store::Label label = label_to_edit();
  if (!is_group(label, file_, name)) throw no_such_group(name);
  record_group_edit(label, file_, name, edit);
  adopt_change(name, label);
  log_edit("changed group " + name, edit);
}

void Manager::rename_disk(const std::string& name, const std::string& new_name) {
  store::Label label = label_to_edit();
  leave_unserved(name);
  const Uuid uuid = label.find(name)->uuid;
  record_renaming(label, file_, name, new_name);
  Merged wanted = merge(file_, label);
  wanted.change.renamed = {{uuid, new_name}};
  adopt(file_, wanted);
  log::info("renamed disk {} to {}", name, new_name);
}

void Manager::remove_disk(const std::string& name) {
  store::Label label = label_to_edit();
  leave_unserved(name);
  const Uuid uuid = label.find(name)->uuid;
  record_removal(label, file_, name);
  Merged wanted = merge(file_, label);
  wanted.change.removed = {uuid};
  adopt(file_, wanted);
  log::info("removed disk {}", name);
}

// adopt() would not ask the observers about a disk that is unserved, or served only for its device.
void Manager::leave_unserved(const std::string& name) {
  const auto now = state();
  const store::DiskRecord* stored = now->stored.find(name);
  if (stored == nullptr) throw no_such_disk(name);
  if (!find(name) || held_.contains(name))
    observers_.check_change({}, {ServedDisk{stored->uuid, {.name = name}}});
}

void Manager::take_snapshots(const SnapshotRequest& request) {
  const std::int64_t now = std::chrono::system_clock::to_time_t(std::chrono::system_clock::now());
  const store::Label label = label_to_edit();
  change_snapshots(label, {.snapshots = specs_for(label, request, now)});
  for (const std::string& name : request.names) log::info("took snapshot {}", name);
}

void Manager::remove_snapshot(const std::string& name) {
  const store::Label label = label_to_edit();
  change_snapshots(label, {.removed_snapshots = {snapshot_named(label, name).uuid}});
  log::info("removed snapshot {}", name);
}

void Manager::revert_to(const std::string& name) {
  store::Label label = label_to_edit();
  const store::SnapshotRecord& snapshot = snapshot_named(label, name);
  store::DiskRecord& disk = *label.find(snapshot.disk);
  observers_.check_change({}, {ServedDisk{disk.uuid, {.name = disk.name}}});
  if (find(disk.name)) engine_.check_unused(disk.uuid);
  copy_notes_of_contents(snapshot.settings, disk.settings);
  change_snapshots(label, {.reverted = snapshot.uuid});
  log::info("reverted disk {} to {}", disk.name, name);
}

void Manager::rename_snapshot(const std::string& name, const std::string& snapshot, bool replace) {
  const store::Label label = label_to_edit();
  const store::SnapshotRecord& stored = snapshot_named(label, name);
  const std::string wanted = label.find(stored.disk)->name + '@' + snapshot;
  config::parse_snapshot_name(wanted);
  store::Change change{.edited = {{stored.uuid, snapshot, stored.settings}}};
  forget_owner(change.edited->settings);
  const store::SnapshotRecord* other = label.find_snapshot(stored.disk, snapshot);
  if (replace && other != nullptr && other != &stored) change.removed_snapshots = {other->uuid};
  change_snapshots(label, change);
  log::info("renamed snapshot {} to {}", name, wanted);
}

void Manager::drop_snapshot(const Uuid& uuid) {
  const auto label = pool_.shared_label();
  const store::SnapshotRecord* snapshot = label->find_snapshot(uuid);
  if (snapshot == nullptr || snapshot->dropped) return;
  store({.dropped = uuid});
  log::error("snapshot {} has borrowed space that a disk needs, and is dropped: its data is gone",
             label->name_of(*snapshot));
}

void Manager::change_snapshots(const store::Label& label, const store::Change& change) {
  adopt_for_space([&] {
    Merged wanted = merge(file_, label);
    wanted.change.snapshots = change.snapshots;
    wanted.change.removed_snapshots = change.removed_snapshots;
    wanted.change.reverted = change.reverted;
    wanted.change.edited = change.edited;
    return wanted;
  });
}

bool Manager::is_reclaiming() const {
  return !pool_.shared_label()->maps.empty() &&
         std::ranges::any_of(engine_.space(), [](const auto& each) { return each.second.reclaiming; });
}

// Reclaiming may end at any moment, so it is asked about first.
void Manager::adopt_for_space(const std::function<Merged()>& wanted) {
  const bool reclaiming = is_reclaiming();
  try {
    adopt(file_, wanted());
  } catch (const store::DiskSizeError& error) {
    if (!error.lacks_room()) throw;
    const auto label = pool_.shared_label();
    const auto borrower =
        std::ranges::find_if(label->snapshots, &store::SnapshotRecord::holds_borrowed_space);
    if (!reclaiming && borrower == label->snapshots.end()) throw;
    if (!reclaiming) {
      throw UsageError(fmt::format("{}; snapshot {} borrows some, and can be removed", error.what(),
                                   label->name_of(*borrower)),
                       error.reason());
    }
    throw Busy(fmt::format("{}; space is still being reclaimed, so it may fit soon", error.what()));
  }
}

void Manager::lift_limits(const std::string& name, bool lifted) {
  if (lifted) {
    lifted_.insert(name);
  } else {
    lifted_.erase(name);
  }
  if (const std::optional<ServedDisk> served = find(name)) {
    engine_.change_disk(served->uuid, placement_of(served->settings, lifted));
  }
}

void Manager::add_notes(const std::string& name, const store::Attributes& notes) {
  const auto now = state();
  const store::DiskRecord* stored = now->label.find(name);
  if (stored == nullptr) throw no_such_disk(name);
  store::Attributes settings = stored->settings;
  put_notes(settings, notes);
  store({.disks = {{name, stored->size, std::move(settings)}}});
  publish(now->config);
}

std::vector<std::string> Manager::reload(bool force) {
  const config::Config file = config::load(file_.source.file);
  store::Label label = label_to_edit();
  check_reloadable(file_, file);
  const std::uint64_t present = pool_.device_size();
  const std::uint64_t size = store::size_to_be(pool_spec(file), pool_.device(), present);
  if (size > present) store::grow_label(label, size);
  Merged wanted = force ? merge_by_force(file, label) : merge(file, label);
  if (wanted.withholding) throw UsageError(*wanted.withholding);
  if (needs_profile(wanted.config, label)) {
    throw file.source.mistake("model",
                              "rates are missing, and measuring them needs a restart; give all six, or "
                              "restart the daemon");
  }
  if (size > present) wanted.change.size = size;
  keys_stale_ = true;
  adopt(file, wanted, needs_retuning(file_, file) ? std::optional(tuning_for(file, label)) : std::nullopt);

  for (const store::DiskRecord& stored : label.disks) {
    if (find(stored.name)) continue;
    wanted.remarks.push_back(
        unfit_.contains(stored.name)
            ? fmt::format("disk {} is not served: {}", stored.name, unfit_.at(stored.name))
            : fmt::format("disk {} is not in the config; it is kept, unserved", stored.name));
  }
  for (const std::string& remark : wanted.remarks) log::warn("{}", remark);
  log::info("reloaded {}", file_.source.file);
  return std::move(wanted.remarks);
}

// A pool that cannot grow is as good as it was, and the change at hand may not need the room.
void Manager::grow_pool() {
  const auto now = state();
  if (!device_has_grown()) return;
  try {
    pool_.grow();
    publish(now->config);
  } catch (const Error& error) {
    log::warn("the pool cannot grow with its device: {}", error.what());
  }
}

// Other clients may be in the way. Then the next change tries again.
void Manager::release_held_disks() try {
  if (!held_.empty()) adopt(file_, merge(file_, pool_.label()));
} catch (const Error& error) {
  log::warn("the config is not yet in full force: {}", error.what());
}

bool Manager::device_has_grown() const {
  return pool_.device_size() / store::kGranule > state()->label.granules;
}

store::Label Manager::label_to_edit() {
  grow_pool();
  return pool_.label();
}

void Manager::adopt_change(const std::string& name, const store::Label& label) {
  adopt_for_space([&] {
    Merged wanted = merge(file_, label, name);
    if (!needs_profile(wanted.config, label)) return wanted;
    throw UsageError(
        "reserve, limit and urgent need a cost model, and there is none; give the six rates under [model] "
        "and reload, or stop the daemon and run `fairdisk profile`");
  });
  for (const config::SlaNode& node : sla_nodes_of(state()->config)) {
    if (node.name != name) continue;
    for (const std::string& warning : config::low_caps(name, node.sla)) log::warn("{}", warning);
  }
}

void Manager::adopt(const config::Config& file, Merged wanted, const std::optional<control::Tuning>& tuning) {
  const auto before = state();
  std::map<std::string, std::string> unfit = withhold_unfit(wanted.config, unfit_);
  std::set<std::string> held = hold_for_devices(wanted.config, pool_.label(), held_);
  const std::vector<ServedDisk> going = check_change(*before, wanted.config, wanted.change);
  withdraw_and_store(*before, wanted.config, going, wanted.change);

  const config::Config last_file = std::exchange(file_, config::Config(file));
  held_.swap(held);
  unfit_.swap(unfit);
  tell_engine(wanted.config);
  try {
    notify(wanted.config, going);
  } catch (const Error& error) {
    if (!can_go_back(before->label, pool_.label())) {
      throw Error(fmt::format(
          "the change is made, but has not taken full effect: {}; put that right, and restart the daemon",
          error.what()));
    }
    held_.swap(held);
    unfit_.swap(unfit);
    take_back(*before, last_file);
    throw Error(fmt::format("{}; nothing was changed", error.what()));
  }
  if (tuning) engine_.retune(*tuning);
}

// Returns the disks that are to go.
std::vector<ServedDisk> Manager::check_change(const State& before, const config::Config& wanted,
                                              const store::Change& change) {
  std::vector<ServedDisk> going = missing_from(wanted, change, before);
  std::vector<const config::DiskSettings*> changing;
  for (const config::DiskSettings& disk : wanted.disks) {
    if (is_news(before, disk)) changing.push_back(&disk);
  }
  observers_.check_change(changing, going);
  for (const ServedDisk& disk : going) engine_.check_unused(disk.uuid);
  return going;
}

// A client may have come since we asked, and the device may fail. So what can be refused is done first, and
// nobody gains a right that we might have to take away again.
void Manager::withdraw_and_store(const State& before, const config::Config& wanted,
                                 const std::vector<ServedDisk>& going, const store::Change& change) {
  std::vector<const ServedDisk*> withdrawn;
  try {
    for (const config::DiskSettings& disk : wanted.disks) {
      const auto served = before.disks.find(disk.name);
      if (served == before.disks.end()) continue;
      const engine::AccessRules rules = rules_of(served->second.settings);
      if (rules != rules_of(disk)) engine_.set_rules(served->second.uuid, stricter_of(rules, rules_of(disk)));
    }
    for (const ServedDisk& disk : going) {
      engine_.remove_disk(disk.uuid);
      withdrawn.push_back(&disk);
    }
    store(change);
  } catch (const Error&) {
    tell_engine(before.config);
    observers_.notify(withdrawn, {});
    throw;
  }
}

void Manager::notify(const config::Config& config, const std::vector<ServedDisk>& gone) {
  const auto before = state();
  publish(config);
  const auto after = state();
  observers_.notify(news_between(*before, *after), gone);
}

void Manager::take_back(const State& before, const config::Config& file) try {
  const auto now = state();
  const store::Change change = way_back(before.label, pool_.label());
  const std::vector<ServedDisk> going = missing_from(before.config, change, *now);
  withdraw_and_store(*now, before.config, going, change);
  file_ = file;
  tell_engine(before.config);
  notify(before.config, going);
} catch (const std::exception& error) {
  throw Error(
      fmt::format("the change has failed, and could not be taken back in full: {}; put that right, and "
                  "restart the daemon",
                  error.what()));
}

void Manager::tell_engine(const config::Config& config) {
  reconcile(config, pool_.label(), lifted_, engine_);
}

void Manager::store(const store::Change& change) {
  try {
    engine_.change_pool(change);
  } catch (const SystemError& error) {
    log::error("a change was not made: {}", error.what());
    keep_mending();
    throw;
  }
}

void Manager::keep_mending() {
  if (std::exchange(mending_, true)) return;
  post_after(kMendingPause, [this] {
    mending_ = false;
    if (!pool_.mend()) keep_mending();
  });
}

void Manager::publish(config::Config config) {
  auto next =
      std::shared_ptr<State>(new State{.config = std::move(config), .label = pool_.label(), .unfit = unfit_});
  const auto last = state();
  const bool keys_known =
      !std::exchange(keys_stale_, false) && have_same_keys(last->config.disks, next->config.disks);
  next->key_sharers = keys_known ? last->key_sharers : key_sharers(next->config.disks);
  const ByName listed(file_.disks);
  for (const config::DiskSettings& disk : next->config.disks) {
    next->disks.emplace(disk.name,
                        ServedDisk{next->stored.at(disk.name).uuid, disk, listed.contains(disk.name)});
  }
  next->snapshots = served_snapshots(next->disks, next->label);
  const std::lock_guard held(mutex_);
  state_ = std::move(next);
}

}  // namespace fairdisk::daemon
