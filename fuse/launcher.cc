#include "fuse/launcher.h"

#include <condition_variable>
#include <map>
#include <mutex>
#include <thread>
#include <utility>

#include "core/base/error.h"
#include "core/base/log.h"
#include "fuse/mount_point.h"
#include "fuse/remote.h"

namespace fairdisk::fuse {
namespace {

namespace fs = std::filesystem;

// Before each new start, so that a front end that cannot live costs little.
constexpr std::chrono::milliseconds kRestartPause{200};

}  // namespace

Companion find_front_end() { return {kProgram, FAIRDISK_COMMAND_TO_FRONT_END}; }

class Launcher::Impl {
 public:
  Impl(config::RunDir run_dir, std::optional<fs::path> mount, std::chrono::milliseconds reconnect)
      : run_dir_(std::move(run_dir)), mount_(std::move(mount)), reconnect_(reconnect) {}

  ~Impl() {
    {
      const std::lock_guard lock(mutex_);
      closing_ = true;
      if (remote_) remote_->part();
      changed_.notify_all();
    }
    if (keeper_.joinable()) keeper_.join();
  }

  template <typename Change>
  void update(const Change& change) {
    const std::lock_guard lock(mutex_);
    change(files_);
  }

  // If the front end has gone, its successor will be told.
  void settle() {
    const std::lock_guard lock(mutex_);
    if (remote_) remote_->tell(order());
  }

  void start() {
    const std::lock_guard lock(mutex_);
    if (adopt()) return;
    clear_stale_mount(run_dir_.files());
    if (mount_) launch();
  }

  void set_reconnect(std::chrono::milliseconds reconnect) {
    const std::lock_guard lock(mutex_);
    reconnect_ = reconnect;
    if (remote_) remote_->tell(order());
  }

  std::optional<fs::path> directory() {
    const std::lock_guard lock(mutex_);
    return remote_ ? std::optional(remote_->directory()) : std::nullopt;
  }

  fs::path mount() {
    const std::lock_guard lock(mutex_);
    if (!remote_ || !remote_->tell(order())) replace();
    return remote_->directory();
  }

  void stop() {
    const std::lock_guard lock(mutex_);
    if (!std::exchange(wanted_, false)) return;
    const std::shared_ptr<Remote> remote = std::exchange(remote_, nullptr);
    if (remote) remote->tell({.stop = true});
    clear_stale_mount(mount_point());
  }

 private:
  fs::path mount_point() const { return mount_.value_or(run_dir_.files()); }

  Order order() const {
    Order order{.reconnect = reconnect_};
    for (const auto& [name, file] : files_) order.files.push_back(file);
    return order;
  }

  bool adopt() {
    std::unique_ptr<Remote> remote = Remote::adopt(run_dir_);
    if (!remote || !remote->tell(order())) return false;
    if (mount_ && remote->directory() != *mount_) {
      log::warn("the files stay at {}, where some are open; close them and restart to move them to {}",
                remote->directory().native(), mount_->native());
    }
    hold(std::move(remote));
    return true;
  }

  void launch() {
    std::unique_ptr<Remote> remote = Remote::launch(program_.path(), run_dir_, mount_point());
    remote->tell(order());
    hold(std::move(remote));
  }

  void replace() {
    remote_.reset();
    if (!adopt()) launch();
  }

  void hold(std::unique_ptr<Remote> remote) {
    remote_ = std::move(remote);
    wanted_ = true;
    complained_ = false;
    if (!keeper_.joinable()) keeper_ = std::thread([this] { keep(); });
    changed_.notify_all();
  }

  void keep() {
    std::unique_lock lock(mutex_);
    while (!closing_) {
      if (const std::shared_ptr<Remote> watched = remote_) {
        lock.unlock();
        watched->await_end();
        lock.lock();
        if (closing_ || remote_ != watched) continue;
        log::warn("lost the FUSE front end of {}; starting another", watched->directory().native());
        remote_.reset();
      } else if (!wanted_) {
        changed_.wait(lock);
      } else if (!changed_.wait_for(lock, kRestartPause,
                                    [this] { return closing_ || remote_ || !wanted_; })) {
        try_to_replace();
      }
    }
  }

  void try_to_replace() {
    try {
      replace();
    } catch (const std::exception& error) {
      if (!std::exchange(complained_, true)) log::error("{}", error.what());
    }
  }

  const Companion program_ = find_front_end();
  const config::RunDir run_dir_;
  const std::optional<fs::path> mount_;

  std::mutex mutex_;
  std::chrono::milliseconds reconnect_;
  std::condition_variable changed_;
  std::map<std::string, File> files_;
  std::shared_ptr<Remote> remote_;  // shared with the keeper, which watches it without the lock
  bool wanted_ = false;             // there has been a front end, and no stop() since
  bool complained_ = false;
  bool closing_ = false;
  std::thread keeper_;
};

Launcher::Launcher(config::RunDir run_dir, std::optional<fs::path> mount, std::chrono::milliseconds reconnect)
    : impl_(std::make_unique<Impl>(std::move(run_dir), std::move(mount), reconnect)) {}

Launcher::~Launcher() = default;

void Launcher::show(const File& file) {
  impl_->update([&](auto& files) { files.insert_or_assign(file.name, file); });
}

void Launcher::hide(const std::string& name) {
  impl_->update([&](auto& files) { files.erase(name); });
}

// The front end hears the kernel out before it takes any order.
void Launcher::settle() { impl_->settle(); }

void Launcher::start() { impl_->start(); }

void Launcher::set_reconnect(std::chrono::milliseconds reconnect) { impl_->set_reconnect(reconnect); }

std::optional<fs::path> Launcher::directory() const { return impl_->directory(); }

fs::path Launcher::mount() { return impl_->mount(); }

void Launcher::stop() { impl_->stop(); }

void stop_front_end(const config::RunDir& run_dir) {
  if (const std::unique_ptr<Remote> remote = Remote::adopt(run_dir)) remote->tell({.stop = true});
  clear_stale_mount(run_dir.files());
}

}  // namespace fairdisk::fuse
