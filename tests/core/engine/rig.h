// An engine on a temporary file, in this process, with ways to make its device misbehave.
#pragma once

#include <atomic>
#include <cstddef>
#include <filesystem>
#include <functional>
#include <future>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "core/base/fd.h"
#include "core/channel/client.h"
#include "core/engine/engine.h"
#include "core/store/pool.h"

namespace fairdisk::engine {

using Data = std::vector<std::byte>;
inline Data filled(std::size_t size, int value) { return Data(size, static_cast<std::byte>(value)); }

// Fails the test if that goes wrong.
Data read(channel::Client& client, std::uint64_t offset, std::size_t size);
std::future<int> write_later(channel::Client& client, Data data, std::uint64_t offset);

bool eventually(const std::function<bool()>& holds);
bool still_waits(const std::future<int>& call);  // after ample time to finish, had it been let

control::Tuning tuning_for(double iops);

struct RigOptions {
  control::PolicyKind policy = control::PolicyKind::iocost;
  double iops = 100'000;
  bool fast_zeroing = true;  // if not, the file is full of old data and new disks are unscrubbed
  std::optional<int> zero_mode;
  std::optional<std::uint32_t> threads;  // by default, what FAIRDISK_TEST_THREADS says, or one
};

// Sectors are 4096 bytes. Disks "a" and "b" are served, and "a" lies in two extents.
class Rig {
 public:
  static constexpr std::uint64_t kDiskSize = 6 * kMiB + 512;
  static constexpr std::uint64_t kSeam = 2 * kMiB;  // between the extents of "a"

  explicit Rig(const RigOptions& options = {});
  ~Rig();

  Engine& engine() { return *engine_; }
  store::Pool& pool() { return *pool_; }
  Uuid uuid(const std::string& disk) const;
  DiskStatistics statistics(const std::string& disk);
  void restart();

  // `own_client` is shown to the engine as the socket of the front end's client, and only to the engine.
  std::unique_ptr<channel::Client> connect(const std::string& disk, Fd own_client = {});

  // Runs `start`, and catches the disk's next read or write in a pipe, which is returned. A read stays
  // at the device until the pipe is fed. A write does, if the pipe is `full`, until it is drained.
  Fd catch_next(const std::string& disk, bool full, const std::function<void()>& start);

  void break_transfers(bool broken);
  void break_flushes(bool broken);
  std::atomic<bool> pool_cannot_flush = false;

 private:
  class Device;
  void start();

  RigOptions options_;
  std::filesystem::path directory_;
  Device* device_ = nullptr;
  std::optional<store::Pool> pool_;
  std::optional<Engine> engine_;
  int flush_fd_ = -1;
  std::atomic<int> connections_ = 0;
};

// Lets a write go on that Rig::catch_next has caught.
void drain(const Fd& pipe);

// A front end of disk "a" whose own client can go away without the front end noticing.
struct Doomed {
  explicit Doomed(Rig& rig);
  Fd own_client;
  std::unique_ptr<channel::Client> front_end;
};

}  // namespace fairdisk::engine
