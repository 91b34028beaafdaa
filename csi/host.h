#pragma once

#include <boost/json/object.hpp>
#include <optional>
#include <string>

#include "core/config/run_dir.h"
#include "csi/requests.h"

namespace fairdisk::csi {

inline constexpr const char* kDriverName = "csi.fairdisk.local";

// The node that the driver runs on, and its daemon. A volume's ID is its disk's name, and a snapshot's is its
// UUID. The driver keeps no state.
class Host {
 public:
  Host(std::string node, config::RunDir run_dir) : node_(std::move(node)), run_dir_(std::move(run_dir)) {}

  const std::string& node() const { return node_; }
  const config::RunDir& run_dir() const { return run_dir_; }
  v1::Topology topology() const;
  bool is_in(const v1::Topology& other) const;

  boost::json::value ask(const char* method, const std::string& route,
                         const boost::json::object& body = {}) const;
  boost::json::value ask_volume(const std::string& id, const char* action,
                                const boost::json::object& body) const;
  void remove(const std::string& route) const;  // unless it has gone

  std::optional<boost::json::value> find_disk(const std::string& id) const;
  boost::json::value disk(const std::string& id) const;  // throws NotFound
  boost::json::array snapshots() const;
  std::optional<boost::json::value> find_snapshot(const char* field, const std::string& value) const;

 private:
  std::string node_;
  config::RunDir run_dir_;
};

inline std::uint64_t size_in(const boost::json::value& described) {
  return described.at("size_bytes").to_number<std::uint64_t>();
}

}  // namespace fairdisk::csi
