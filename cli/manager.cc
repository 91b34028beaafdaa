// Every change takes one road: edit a copy of the label or read the file again, merge the two, let all
// who may refuse do so, commit to the pool once, and only then tell the engine and the observers.
#include "cli/manager.h"

#include <fmt/core.h>

#include <algorithm>
#include <ranges>
#include <utility>

#include "cli/calibration.h"
#include "cli/held_disks.h"
#include "cli/reconcile.h"
#include "cli/reloading.h"
#include "core/base/log.h"
#include "core/config/wording.h"

namespace fairdisk::cli {
namespace {

// The daemon has 5 s in all to exit, and the engine may need 3.5 of them.
constexpr std::chrono::seconds kStopPatience{1};

// Between attempts to take a failed change off the device. A crash before that succeeds may find it made.
constexpr std::chrono::milliseconds kMendingPause{500};

template <typename Nodes>
bool has(const Nodes& nodes, const std::string& name) {
  return std::ranges::any_of(nodes, [&](const auto& node) { return node.name == name; });
}

bool is_news(const Manager::State& state, const config::Disk& disk) {
  const auto known = state.disks.find(disk.name);
  return known == state.disks.end() || known->second.settings != disk;
}

std::vector<const ServedDisk*> news_between(const Manager::State& before, const Manager::State& after) {
  std::vector<const ServedDisk*> news;
  for (const auto& [name, disk] : after.disks) {
    if (is_news(before, disk.settings)) news.push_back(&disk);
  }
  return news;
}

void log_keys(const std::string& subject, const Keys& keys) {
  std::string text;
  for (const auto& [key, value] : keys) text += fmt::format(" {}={}", key, value);
  log::info("{}:{}", subject, text);
}

}  // namespace

NotFound no_such_disk(const std::string& name) {
  return NotFound(fmt::format("there is no disk {}; see `fairdisk disk list`", config::quote(name)));
}

Manager::Manager(config::Config file, store::Pool& pool, engine::Engine& engine, admin::Loop& loop)
    : file_(std::move(file)),
      pool_(pool),
      engine_(engine),
      observers_(loop),
      state_(std::make_shared<State>()) {
  const Merged wanted = merge(file_, pool_.label());
  held_ = attached_disks(file_.run_dir);
  adopt(file_, wanted);
  for (const std::string& name : held_) {
    log::warn("disk {0} is attached, so it stays {1} until `fairdisk detach {0}`, whatever the config says",
              name, has(wanted.config.disks, name) ? "writable" : "served, with default settings,");
  }
  for (const std::string& remark : wanted.remarks) log::warn("{}", remark);
  for (const std::string& difference : wanted.differences) log::info("{}", difference);
}

// A disk that was created live must not keep the daemon from starting: only a daemon can mend it.
void Manager::observe(DiskObserver& observer, Thread thread) {
  observers_.add(observer, thread);
  const auto now = state();
  for (const auto& [name, disk] : now->disks) {
    try {
      observer.disk_served(disk);
    } catch (const Error& error) {
      if (disk.in_file) throw;
      log::error("disk {}: {}", name, error.what());
    }
  }
}

bool Manager::stop() {
  if (tasks_.stop(kStopPatience)) return true;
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
  if (state()->label.find(name) == nullptr) throw no_such_disk(name);
  throw NotFound(
      fmt::format("disk \"{}\" is not served; add it to the config and run `fairdisk reload`", name));
}

store::Settings Manager::notes(const std::string& name) const {
  const auto now = state();
  const store::Disk* stored = now->stored.find(name);
  return stored == nullptr ? store::Settings() : notes_in(stored->settings);
}

admin::Handler Manager::handler(std::function<admin::Response(const admin::Request&)> answer) {
  return [this, answer = std::move(answer)](const admin::Request& request, const admin::Reply& reply) {
    post([answer, request, reply] {
      try {
        reply(answer(request));
      } catch (const std::exception& error) {
        reply(admin::error_response(error));
      }
    });
  };
}

void Manager::create_disk(const std::string& name, const Keys& keys, const store::Settings& notes) {
  store::Label label = label_to_edit();
  record_creation(label, file_, name, keys);
  replace_notes(label.disks.back().settings, notes);
  adopt_change(name, label);
  log_keys("created disk " + name, keys);
}

void Manager::change_disk(const std::string& name, const Keys& keys) {
  const config::Disk before = disk(name).settings;
  if (held_.contains(name) && !has(merge(file_, pool_.label()).config.disks, name)) {
    throw UsageError(fmt::format("disk {} is not in the config; add it and run `fairdisk reload`", name));
  }
  store::Label label = label_to_edit();
  record_disk_keys(label, file_, name, keys);
  adopt_change(name, label);
  if (disk(name).settings != before) return log_keys("changed disk " + name, keys);

  // Asking again for what is set already gives another try to an observer that failed to follow.
  const ServedDisk unchanged = disk(name);
  observers_.announce({&unchanged}, {});
}

void Manager::change_group(const std::string& name, const Keys& keys) {
  if (!has(file_.groups, name)) {
    throw NotFound(fmt::format("there is no group {}; see `fairdisk status`", config::quote(name)));
  }
  store::Label label = label_to_edit();
  record_group_keys(label, file_, name, keys);
  adopt_change(name, label);
  log_keys("changed group " + name, keys);
}

void Manager::remove_disk(const std::string& name) {
  store::Label label = label_to_edit();
  if (label.find(name) == nullptr) throw no_such_disk(name);
  const Uuid uuid = label.find(name)->uuid;
  // adopt() would not ask about this one.
  if (!find(name) || held_.contains(name)) observers_.ask_leave({}, {ServedDisk{uuid, {.name = name}}});
  record_removal(label, file_, name);
  Merged wanted = merge(file_, label);
  wanted.change.removed = uuid;
  adopt(file_, wanted);
  log::info("removed disk {}", name);
}

void Manager::set_notes(const std::string& name, const store::Settings& notes) {
  const auto now = state();
  const store::Disk* stored = now->label.find(name);
  if (stored == nullptr) throw no_such_disk(name);
  store::Settings settings = stored->settings;
  replace_notes(settings, notes);
  store({.disks = {{name, stored->size, std::move(settings)}}});
  publish(now->config);
}

std::vector<std::string> Manager::reload() {
  const config::Config file = config::load(file_.source.file);
  const store::Label label = label_to_edit();
  check_reloadable(file_, file);
  Merged wanted = merge(file, label);
  if (needs_profile(wanted.config, label)) {
    throw file.source.mistake("model",
                              "rates are missing, and measuring them needs a restart; give all six, or "
                              "restart the daemon");
  }
  adopt(file, wanted, needs_retuning(file_, file) ? std::optional(tuning_for(file, label)) : std::nullopt);

  for (const store::Disk& stored : label.disks) {
    if (find(stored.name)) continue;
    wanted.remarks.push_back(fmt::format("disk {} is not in the config; it is kept, unserved", stored.name));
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
  const Merged wanted = merge(file_, label, name);
  if (needs_profile(wanted.config, label)) {
    throw UsageError(
        "reserve, limit and urgent need a cost model, and there is none; give the six rates under [model] "
        "and reload, or stop the daemon and run `fairdisk profile`");
  }
  adopt(file_, wanted);
  for (const config::Party& party : parties_of(wanted.config)) {
    if (party.name != name) continue;
    for (const std::string& warning : config::low_caps(name, party.terms)) log::warn("{}", warning);
  }
}

void Manager::adopt(const config::Config& file, Merged wanted, const std::optional<control::Tuning>& tuning) {
  const auto before = state();
  std::set<std::string> held = hold_for_devices(wanted.config, pool_.label(), held_);
  std::vector<ServedDisk> going;
  const ByName staying(wanted.config.disks);
  for (const auto& [name, disk] : before->disks) {
    if (!staying.contains(name)) going.push_back(disk);
  }
  ask_leave(*before, wanted.config, going);
  withdraw_and_store(going, wanted.change);

  file_ = file;
  held_ = std::move(held);
  reconcile(wanted.config, pool_.label(), engine_);
  if (tuning) engine_.retune(*tuning);
  publish(wanted.config);
  const auto after = state();
  observers_.announce(news_between(*before, *after), going);
}

void Manager::ask_leave(const State& before, const config::Config& wanted,
                        const std::vector<ServedDisk>& going) {
  std::vector<const config::Disk*> changing;
  for (const config::Disk& disk : wanted.disks) {
    if (is_news(before, disk)) changing.push_back(&disk);
  }
  observers_.ask_leave(changing, going);
  for (const ServedDisk& disk : going) engine_.check_unused(disk.uuid);
}

// A client may have come since we asked, and the device may fail.
void Manager::withdraw_and_store(const std::vector<ServedDisk>& going, const store::Change& change) {
  std::size_t withdrawn = 0;
  try {
    for (; withdrawn < going.size(); ++withdrawn) engine_.remove_disk(going[withdrawn].uuid);
    store(change);
  } catch (const Error&) {
    for (const ServedDisk& disk : going | std::views::take(withdrawn)) {
      engine_.add_disk(disk.uuid, placement_of(disk.settings));
    }
    throw;
  }
}

void Manager::store(const store::Change& change) {
  try {
    pool_.apply(change);
  } catch (const SystemError& error) {
    log::error("a change was not made: {}", error.what());
    keep_mending();
    throw;
  }
}

void Manager::keep_mending() {
  if (std::exchange(mending_, true)) return;
  tasks_.post(
      [this] {
        mending_ = false;
        if (!pool_.mend()) keep_mending();
      },
      kMendingPause);
}

void Manager::publish(config::Config config) {
  auto next = std::shared_ptr<State>(new State{.config = std::move(config), .label = pool_.label()});
  const ByName listed(file_.disks);
  for (const config::Disk& disk : next->config.disks) {
    next->disks.emplace(disk.name,
                        ServedDisk{next->stored.at(disk.name).uuid, disk, listed.contains(disk.name)});
  }
  const std::lock_guard held(mutex_);
  state_ = std::move(next);
}

}  // namespace fairdisk::cli
