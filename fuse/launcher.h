#pragma once

#include <chrono>
#include <condition_variable>
#include <filesystem>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <thread>

#include "core/base/bundled_file.h"
#include "core/config/run_dir.h"
#include "fuse/control_connection.h"
#include "fuse/file.h"

namespace fairdisk::fuse {

BundledFile find_front_end();

// The daemon's hold on the FUSE front end: starts it or adopts it, tells it which files there are, and
// starts it again if it dies. Any thread may call. Calls wait for the front end, usually for microseconds,
// and never for the engine. To open a file, though, the daemon's channel_listener must be running.
class Launcher {
 public:
  // Starts nothing. `mount` is the config's fuse.mount. `reconnect` is how long open files wait for an
  // engine.
  Launcher(config::RunDir run_dir, std::optional<std::filesystem::path> mount,
           std::chrono::milliseconds reconnect)
      : run_dir_(std::move(run_dir)), mount_(std::move(mount)), reconnect_(reconnect) {}

  // A front end without open files unmounts and goes. Any other waits for the next engine.
  ~Launcher();

  // A disk has appeared or changed, or has vanished. After the next settle() the mount shows it, also to
  // files that are open.
  void show(const File& file);
  void hide(const std::string& name);

  // Call once every disk is shown. Adopts the front end of an earlier engine. If there is none, clears a
  // stale mount, and mounts if the config asks for it. Throws Error.
  void start();

  // The directory of the files. Without fuse.mount, the first call mounts RUN_DIR/files. Throws Error.
  std::filesystem::path mount();
  std::optional<std::filesystem::path> directory();  // if it is mounted

  void set_reconnect(std::chrono::milliseconds reconnect);  // for files that are opened from now on

  // close() returns before the front end hears of it. After this call, a file that was closed no longer
  // holds its channel: call it before asking the engine whether a disk is in use.
  void settle();

  // Unmounts and ends the front end, if there is one. Files that are still open fail from then on.
  void stop();

 private:
  std::filesystem::path mount_point() const;
  Command command() const;
  bool adopt();
  void launch();
  void replace();
  void hold(std::unique_ptr<ControlConnection> connection);
  void monitor();
  void try_to_replace();

  const BundledFile program_ = find_front_end();
  const config::RunDir run_dir_;
  const std::optional<std::filesystem::path> mount_;

  std::mutex mutex_;
  std::chrono::milliseconds reconnect_;
  std::condition_variable changed_;
  std::map<std::string, File> files_;
  std::shared_ptr<ControlConnection>
      connection_;       // shared with the monitor, which watches it without the lock
  bool wanted_ = false;  // there has been a front end, and no stop() since
  bool complained_ = false;
  bool closing_ = false;
  std::thread monitor_;
};

// Launcher::stop() for a front end that waits for an engine. Call it only while there is no daemon.
void stop_front_end(const config::RunDir& run_dir);

}  // namespace fairdisk::fuse
