#pragma once

#include <chrono>
#include <filesystem>
#include <memory>
#include <optional>
#include <string>

#include "core/base/companion.h"
#include "core/config/run_dir.h"
#include "fuse/file.h"

namespace fairdisk::fuse {

Companion find_front_end();

// The daemon's hold on the FUSE front end: starts it or adopts it, tells it which files there are, and
// starts it again if it dies. Any thread may call. Calls wait for the front end, usually for microseconds,
// and never for the engine. To open a file, though, the daemon's channel_listener must be running.
class Launcher {
 public:
  // Starts nothing. `mount` is the config's fuse.mount. `reconnect` is how long open files wait for an
  // engine.
  Launcher(config::RunDir run_dir, std::optional<std::filesystem::path> mount,
           std::chrono::milliseconds reconnect);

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
  std::optional<std::filesystem::path> directory() const;  // if it is mounted

  void set_reconnect(std::chrono::milliseconds reconnect);  // for files that are opened from now on

  // close() returns before the front end hears of it. After this call, a file that was closed no longer
  // holds its channel: call it before asking the engine whether a disk is in use.
  void settle();

  // Unmounts and ends the front end, if there is one. Files that are still open fail from then on.
  void stop();

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

// Launcher::stop() for a front end that waits for an engine. Call it only while there is no daemon.
void stop_front_end(const config::RunDir& run_dir);

}  // namespace fairdisk::fuse
