#include "csi/host.h"

#include <fmt/core.h>

#include <boost/json/serialize.hpp>

#include "core/admin/client.h"
#include "core/admin/json.h"
#include "core/config/values.h"
#include "core/config/wording.h"
#include "csi/calls.h"

namespace fairdisk::csi {
namespace {

const std::string& topology_key() {
  static const std::string key = std::string(kDriverName) + "/node";
  return key;
}

// Then it needs no escapes in a route.
bool could_name_a_disk(const std::string& id) try {
  config::check_name(id);
  return true;
} catch (const UsageError&) {
  return false;
}

NotFound no_such_volume(const std::string& id) {
  return NotFound(fmt::format("this node has no volume {}", config::quote(id)));
}

}  // namespace

// A node's name may be longer than a label's value.
v1::Topology Host::topology() const {
  constexpr std::size_t kLongestValue = 63;
  v1::Topology topology;
  (*topology.mutable_segments())[topology_key()] = node_.size() <= kLongestValue ? node_ : digest_of(node_);
  return topology;
}

bool Host::is_in(const v1::Topology& other) const {
  const auto found = other.segments().find(topology_key());
  return found == other.segments().end() || found->second == topology().segments().at(topology_key());
}

boost::json::value Host::ask(const char* method, const std::string& route,
                             const boost::json::object& body) const {
  return admin::parse_answer(
      admin::ask_daemon(run_dir_, {method, route, body.empty() ? "" : boost::json::serialize(body)}));
}

boost::json::value Host::ask_volume(const std::string& id, const char* action,
                                    const boost::json::object& body) const {
  if (!could_name_a_disk(id)) throw no_such_volume(id);
  return ask("POST", fmt::format("/volumes/{}/{}", id, action), body);
}

void Host::remove(const std::string& route) const try { ask("DELETE", route); } catch (const NotFound&) {
  return;  // by a call whose driver was killed
}

std::optional<boost::json::value> Host::find_disk(const std::string& id) const {
  return could_name_a_disk(id) ? admin::try_to_describe(run_dir_, "/disks/" + id) : std::nullopt;
}

boost::json::value Host::disk(const std::string& id) const {
  if (std::optional<boost::json::value> found = find_disk(id)) return std::move(*found);
  throw no_such_volume(id);
}

// Those that borrow belong to a backup or a clone that is under way.
boost::json::array Host::snapshots() const {
  boost::json::array lasting;
  boost::json::value listed = ask("GET", "/snapshots");
  for (boost::json::value& snapshot : listed.at("snapshots").as_array()) {
    if (!snapshot.at("borrows").as_bool()) lasting.push_back(std::move(snapshot));
  }
  return lasting;
}

std::optional<boost::json::value> Host::find_snapshot(const char* field, const std::string& value) const {
  for (const boost::json::value& snapshot : snapshots()) {
    if (snapshot.at(field).as_string() == value) return snapshot;
  }
  return std::nullopt;
}

}  // namespace fairdisk::csi
