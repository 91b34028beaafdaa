#pragma once

#include <boost/json/object.hpp>
#include <string>

#include "backup/blocks.h"
#include "core/config/run_dir.h"

namespace fairdisk::backup {

struct ImportRequest {
  std::string name;
  std::string source;        // a path, or "-"
  boost::json::object keys;  // of the new disk, as text
  bool raw = false;          // whatever the source looks like
};

// The disk has another name until it is whole and durable.
void import_disk(const config::RunDir& run_dir, const ImportRequest& request, const Progress& progress);

}  // namespace fairdisk::backup
