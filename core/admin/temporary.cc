#include "core/admin/temporary.h"

#include <fmt/core.h>

#include <boost/json/serialize.hpp>

#include "core/admin/client.h"
#include "core/base/log.h"

namespace fairdisk::admin {
namespace {

// For the daemon to notice that a connection has ended.
constexpr std::chrono::seconds kWaitUntilUnused{10};

}  // namespace

std::string Temporary::new_name(std::string_view purpose) {
  return fmt::format("{}-{:.8}", purpose, Uuid::random().text());
}

Temporary::Temporary(const config::RunDir& run_dir, const std::string& collection, const std::string& name,
                     boost::json::object request)
    : run_dir_(run_dir), owner_(run_dir.owners()), route_(collection + '/' + name) {
  request["owner_lock"] = owner_.token();
  ask_daemon(run_dir_, {"POST", collection, boost::json::serialize(request)}, kReclaimWait);
}

Temporary::~Temporary() {
  try {
    if (!route_.empty()) ask_daemon(run_dir_, {"DELETE", route_}, kWaitUntilUnused);
  } catch (const std::exception& error) {
    log::debug("{} is left to the daemon: {}", route_, error.what());
  }
}

void Temporary::rename(const boost::json::object& request) {
  ask_daemon(run_dir_, {"POST", route_ + "/rename", boost::json::serialize(request)}, kWaitUntilUnused);
  route_.clear();
}

}  // namespace fairdisk::admin
