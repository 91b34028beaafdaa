// The daemon may be of an earlier release. So this relies only on documented fields of its status, and on the
// start of a hello, which no version changes.
#include "daemon/takeover.h"

#include <fmt/core.h>

#include "core/admin/client.h"
#include "core/admin/json.h"
#include "core/base/by_name.h"
#include "core/base/error.h"
#include "core/channel/client.h"
#include "daemon/run_lock.h"

namespace fairdisk::daemon {
namespace {

// A restart takes less, but not for certain.
constexpr std::chrono::seconds kLeastReconnect{5};

// An engine takes only front ends of its own channel version. Those of 56e018e, the one release whose status
// has no faults, have our version's number without its count of losses.
bool speaks_our_channel(const config::RunDir& run_dir, const boost::json::object& status) try {
  return status.contains("faults") && channel::list_disks(run_dir.engine_socket()).has_value();
} catch (const Error&) {
  return false;
}

class Takeover {
 public:
  Takeover(const config::Config& config, const store::Label& label, const boost::json::object& status)
      : disks_(config.disks),
        same_pool_(status.at("pool").at("uuid").as_string() == label.uuid.text()),
        same_channel_(speaks_our_channel(config.run_dir, status)),
        waits_long_enough_(config.client_timeout() >= kLeastReconnect),
        direct_(config.nbd.server == config::NbdServer::direct) {
    // The file may have been edited since the daemon started.
    if (const auto* server = status.if_contains("nbd_server")) direct_ = *server == "direct";
  }

  bool ends_connections() const { return direct_ || !same_pool_ || !same_channel_ || !waits_long_enough_; }

  // Why a client of the disk would be cut off; empty if none would.
  std::string_view obstacle(const boost::json::value& disk) const {
    const int devices = disk.at("device").is_null() ? 0 : 1;
    const int connections = disk.at("connections").to_number<int>();
    if (connections + devices == 0) return "";
    if (!same_pool_) return "the config names another pool";
    if (!same_channel_) return "its front ends speak another channel version";
    if (!waits_long_enough_) return "reconnect is too short for its clients to wait";
    if (connections <= devices) return "";  // a device keeps its disk, and is connected again
    if (!disks_.contains(disk.at("name").as_string()))
      return "the config no longer has it, or the host lacks its user or key";
    // A lease would let its holder go on, but 018345f has none.
    const bool unleased_writer =
        !disk.as_object().contains("holder") && admin::number_at(disk, "/total/write/requests") > 0.0;
    if (unleased_writer && disks_.at(disk.at("name").as_string()).access.read_only)
      return "the config makes it read_only";
    return direct_ ? "clients of the direct server go with the engine, and it may have some" : "";
  }

 private:
  ByName<config::DiskSettings> disks_;
  bool same_pool_;
  bool same_channel_;
  bool waits_long_enough_;
  bool direct_;
};

}  // namespace

void check_takeover(const config::Config& config, const store::Label& label) {
  if (!run_dir_holder(config.run_dir)) {
    throw Error(fmt::format(
        "no daemon runs at {}; if run_dir has changed, put it back, or end all clients and restart",
        config.run_dir.path().native()));
  }
  const boost::json::value status =
      admin::parse_answer(admin::ask_daemon(config.run_dir, {"GET", "/status"}));
  if (const auto* problem = status.at("pool").as_object().if_contains("problem");
      problem != nullptr && problem->is_string()) {
    throw Error(
        fmt::format("the pool is not fit for a restart: {}", std::string_view(problem->get_string())));
  }
  const Takeover takeover(config, label, status.as_object());
  std::string obstacles;
  for (const boost::json::value& disk : status.at("disks").as_array()) {
    const std::string_view obstacle = takeover.obstacle(disk);
    if (obstacle.empty()) continue;
    obstacles += fmt::format("\ndisk {}: {}", std::string_view(disk.at("name").as_string()), obstacle);
  }
  const boost::json::value* snapshots = status.as_object().if_contains("snapshots");
  for (const boost::json::value& snapshot :
       snapshots != nullptr ? snapshots->as_array() : boost::json::array()) {
    if (!takeover.ends_connections() || snapshot.at("connections") == 0) continue;
    obstacles +=
        fmt::format("\nsnapshot {}: it is being read", std::string_view(snapshot.at("name").as_string()));
  }
  if (obstacles.empty()) return;
  throw Error("a restart would cut off clients; first end those of these disks, or mend the config:" +
              obstacles);
}

}  // namespace fairdisk::daemon
