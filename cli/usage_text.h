// The fields that Usage::describe() gives a disk, as words for a table. Empty if there is nothing to say.
#pragma once

#include <boost/json/value.hpp>
#include <string>

#include "core/admin/json.h"
#include "core/base/figures.h"

namespace fairdisk::cli {

inline std::string size_text(const boost::json::value& in, std::string_view pointer) {
  const std::optional<double> bytes = admin::number_at(in, pointer);
  return bytes ? rough_size(*bytes) : "";
}

inline std::string device_text(const boost::json::value& disk) {
  return admin::text_at(disk, "/device") + (admin::text_at(disk, "/device_dead") == "true" ? " (dead)" : "");
}

inline std::string openness_text(const boost::json::value& disk) {
  const std::string sharers = admin::text_at(disk, "/shares_key_with");
  return admin::text_at(disk, "/open_to") + (sharers.empty() ? "" : "; shares a key with " + sharers);
}

}  // namespace fairdisk::cli
