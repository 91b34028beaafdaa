#pragma once

#include <deque>
#include <string>

#include "tests/core/engine/simulation/client.h"

namespace fairdisk::engine::simulation {

// What a run has put the engine through.
struct Coverage {
  std::uint64_t answers = 0;
  std::uint64_t reads = 0;  // these two succeeded
  std::uint64_t flushes = 0;
  std::uint64_t failed_flushes = 0;
  std::uint64_t refusals = 0;  // by a lease
  std::uint64_t deaths = 0;
  std::uint64_t stops = 0;
  std::uint64_t kills = 0;
  std::uint64_t power_cuts = 0;

  std::uint64_t snapshots = 0;
  std::uint64_t clones = 0;
  std::uint64_t reverts = 0;
  std::uint64_t removals = 0;
  std::uint64_t refused_changes = 0;
  std::uint64_t dropped = 0;
  std::uint64_t full = 0;  // writes to a thin disk
};

// One disk or snapshot, and clients that send it random commands, die, and are replaced.
class Tenant {
 public:
  // Three granules, of which the last is not whole and ends inside a large sector.
  static constexpr std::uint64_t kSize = 2 * kMiB + 64 * kKiB + 512;

  enum class Kind : std::uint8_t { reserved, thin, snapshot };

  Tenant(Timeline& timeline, const SimulatedDevice& device, Coverage& coverage, char name,
         Kind kind = Kind::reserved);

  void become(const Uuid& uuid, std::uint64_t size);
  void mark_removed() { removed_ = true; }
  bool is_removed() const { return removed_; }
  bool is_snapshot() const { return kind_ == Kind::snapshot; }
  const Uuid& uuid() const { return uuid_; }
  std::uint64_t size() const { return size_; }
  const std::string& name() const { return name_; }
  DiskModel& model() { return model_; }

  void serve_by(Daemon& daemon);  // unless it is already
  void leave();                   // its clients go, and no others come until it is served again
  void lose_daemon();             // before it stops or is destroyed
  void kill_clients();

  void start_load();
  void stop_load() { loading_ = false; }
  void read_back();  // all that is likely to have been written
  bool is_idle() const;

 private:
  void add_client();
  void connect(Client& client);
  void send_more(Client& client);
  void answered(Client& client, const Command& command, int error);
  void check_error(const Command& command, int error);
  bool is_dropped() const;
  std::uint64_t random_place();
  Command random_command();

  Timeline& timeline_;
  const SimulatedDevice& device_;
  Coverage& coverage_;
  const std::string name_;
  const Kind kind_;
  Uuid uuid_;
  std::uint64_t size_ = kSize;
  bool removed_ = false;
  DiskModel model_;

  Placement placement_;
  bool shared_;
  std::size_t wanted_clients_;
  std::uint32_t depth_;
  double flush_rate_;
  double death_rate_;

  std::deque<Client> clients_;  // the dead too, as an engine may still refer to them
  const Client* holder_ = nullptr;
  std::deque<Command> planned_;  // these go first
  bool loading_ = false;
  int answers_in_load_ = 0;
  Daemon* daemon_ = nullptr;
  Scope while_served_;
};

}  // namespace fairdisk::engine::simulation
