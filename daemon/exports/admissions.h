#pragma once

#include <functional>
#include <map>
#include <mutex>

#include "core/engine/engine.h"

namespace fairdisk::daemon {

// Tells the engine's leases what only the host knows: who a client is, and whether a device is still there.
// For any thread.
class Admissions {
 public:
  explicit Admissions(engine::Engine& engine) : engine_(engine) {}

  // For the client at the other end of a socket, or for one that a front end has announced on its own socket.
  engine::Admission admit(const Uuid& disk, int client);
  engine::Admission admit(const Uuid& disk, int front_end, const channel::Hello& hello);

  engine::Admission admit_device(const Uuid& disk) {
    return engine_.admit(disk, {.holder = {.kind = Holder::Kind::device}});
  }

  // Anyone may release a served device, and nobody tells us. Its claim ends at the first review after that.
  void watch(const Uuid& disk, std::function<bool()> device_exists);
  void review(const Uuid& disk);
  void review_all();

  // Waits for a device from before this engine to come back. One that does not hold its disk is cut off for
  // good.
  bool device_holds(const Uuid& disk) const;

 private:
  engine::Engine& engine_;
  std::mutex mutex_;
  std::map<Uuid, std::function<bool()>> devices_;
};

}  // namespace fairdisk::daemon
