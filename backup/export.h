#pragma once

#include <optional>
#include <string>

#include "backup/blocks.h"
#include "core/config/run_dir.h"

namespace fairdisk::backup {

struct ExportRequest {
  std::string source;                // DISK or DISK@SNAP
  std::string target;                // a path, or "-"
  std::optional<std::string> since;  // DISK@SNAP, or just SNAP, like the next
  std::optional<std::string> keep;
  bool raw = false;

  bool is_to_pipe() const;
};

void export_disk(const config::RunDir& run_dir, const ExportRequest& request, const Progress& progress);

}  // namespace fairdisk::backup
