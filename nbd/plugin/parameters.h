#pragma once

#include <filesystem>
#include <memory>
#include <string_view>

#include "nbd/plugin/mode.h"

namespace fairdisk::nbd {

// The plugin's KEY=VALUE arguments. Mistakes are thrown.
class Parameters {
 public:
  static constexpr const char* kHelp =
      "config=<FILE>      (required) The fairdisk config. Its disks are the exports.\n"
      "insecure_tcp=true  Serve TCP clients that do not use TLS.";

  void set(std::string_view key, const char* value);
  std::unique_ptr<Mode> mode() const;

 private:
  std::filesystem::path config_;
  bool insecure_tcp_ = false;
  OneDisk disk_;  // only `fairdisk serve` passes these
};

}  // namespace fairdisk::nbd
