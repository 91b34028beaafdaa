#include "fuse/launcher.h"

#include <utility>

#include "core/base/error.h"
#include "core/base/log.h"
#include "fuse/mount_point.h"

namespace fairdisk::fuse {
namespace {

namespace fs = std::filesystem;

// Before each new start, so that a front end that cannot live costs little.
constexpr std::chrono::milliseconds kRestartPause{200};

}  // namespace

BundledFile find_front_end() { return {kProgram, FAIRDISK_COMMAND_TO_FRONT_END}; }

Launcher::~Launcher() {
  {
    const std::lock_guard lock(mutex_);
    closing_ = true;
    if (connection_) connection_->hang_up();
    changed_.notify_all();
  }
  if (monitor_.joinable()) monitor_.join();
}

void Launcher::show(const File& file) {
  const std::lock_guard lock(mutex_);
  files_.insert_or_assign(file.name, file);
}

void Launcher::hide(const std::string& name) {
  const std::lock_guard lock(mutex_);
  files_.erase(name);
}

// The front end hears the kernel out before it takes any command. If it has gone, its successor will be told.
void Launcher::settle() {
  const std::lock_guard lock(mutex_);
  if (connection_) connection_->call(command());
}

void Launcher::start() {
  const std::lock_guard lock(mutex_);
  if (adopt()) return;
  clear_stale_mount(run_dir_.files());
  if (mount_) launch();
}

void Launcher::set_reconnect(std::chrono::milliseconds reconnect) {
  const std::lock_guard lock(mutex_);
  reconnect_ = reconnect;
  if (connection_) connection_->call(command());
}

std::optional<fs::path> Launcher::directory() {
  const std::lock_guard lock(mutex_);
  return connection_ ? std::optional(connection_->directory()) : std::nullopt;
}

fs::path Launcher::mount() {
  const std::lock_guard lock(mutex_);
  if (!connection_ || !connection_->call(command())) replace();
  return connection_->directory();
}

void Launcher::stop() {
  const std::lock_guard lock(mutex_);
  if (!std::exchange(wanted_, false)) return;
  const std::shared_ptr<ControlConnection> connection = std::exchange(connection_, nullptr);
  if (connection) connection->call({.stop = true});
  clear_stale_mount(mount_point());
}

fs::path Launcher::mount_point() const { return mount_.value_or(run_dir_.files()); }

Command Launcher::command() const {
  Command command{.reconnect = reconnect_};
  for (const auto& [name, file] : files_) command.files.push_back(file);
  return command;
}

bool Launcher::adopt() {
  std::unique_ptr<ControlConnection> connection = ControlConnection::adopt(run_dir_);
  if (!connection || !connection->call(command())) return false;
  if (mount_ && connection->directory() != *mount_) {
    log::warn("the files stay at {}, where some are open; close them and restart to move them to {}",
              connection->directory().native(), mount_->native());
  }
  hold(std::move(connection));
  return true;
}

void Launcher::launch() {
  std::unique_ptr<ControlConnection> connection =
      ControlConnection::launch(program_.path(), run_dir_, mount_point());
  connection->call(command());
  hold(std::move(connection));
}

void Launcher::replace() {
  connection_.reset();
  if (!adopt()) launch();
}

void Launcher::hold(std::unique_ptr<ControlConnection> connection) {
  connection_ = std::move(connection);
  wanted_ = true;
  complained_ = false;
  if (!monitor_.joinable()) monitor_ = std::thread([this] { monitor(); });
  changed_.notify_all();
}

void Launcher::monitor() {
  std::unique_lock lock(mutex_);
  while (!closing_) {
    if (const std::shared_ptr<ControlConnection> watched = connection_) {
      lock.unlock();
      watched->await_end();
      lock.lock();
      if (closing_ || connection_ != watched) continue;
      log::warn("lost the FUSE front end of {}; starting another", watched->directory().native());
      connection_.reset();
    } else if (!wanted_) {
      changed_.wait(lock);
    } else if (!changed_.wait_for(lock, kRestartPause,
                                  [this] { return closing_ || connection_ || !wanted_; })) {
      try_to_replace();
    }
  }
}

void Launcher::try_to_replace() {
  try {
    replace();
  } catch (const std::exception& error) {
    if (!std::exchange(complained_, true)) log::error("{}", error.what());
  }
}

void stop_front_end(const config::RunDir& run_dir) {
  if (const std::unique_ptr<ControlConnection> connection = ControlConnection::adopt(run_dir))
    connection->call({.stop = true});
  clear_stale_mount(run_dir.files());
}

}  // namespace fairdisk::fuse
