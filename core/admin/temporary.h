#pragma once

#include <boost/json/object.hpp>
#include <string>

#include "core/base/owner_lock.h"
#include "core/config/run_dir.h"

namespace fairdisk::admin {

// A disk or snapshot that goes with this object, or else with this process, unless it is renamed.
class Temporary {
 public:
  static std::string new_name(std::string_view purpose);

  // Posts `request` to `collection`, such as /disks, where that makes `name`.
  Temporary(const config::RunDir& run_dir, const std::string& collection, const std::string& name,
            boost::json::object request);
  Temporary(const Temporary&) = delete;
  ~Temporary();

  void rename(const boost::json::object& request);

 private:
  config::RunDir run_dir_;
  OwnerLock owner_;
  std::string route_;  // until it is renamed
};

}  // namespace fairdisk::admin
