#pragma once

#include <filesystem>
#include <optional>
#include <stop_token>

#include "core/base/process.h"

namespace fairdisk::volume {

// Keeps the file system on a device frozen, if a writable ext4 or XFS is mounted there.
//
// A helper process does that, and thaws it when its pipe closes, however this process ends. In case the
// helper is killed too, `record` is a link to the mount for as long as that may be frozen.
class Freeze {
 public:
  // Waits while the file system writes out what it has cached.
  Freeze(const std::filesystem::path& device, std::filesystem::path record, std::stop_token stop);
  Freeze(const Freeze&) = delete;
  ~Freeze() { end(); }

 private:
  void end() noexcept;

  std::filesystem::path record_;
  std::stop_token stop_;
  std::chrono::steady_clock::time_point since_;
  Pipe lifeline_;
  std::optional<Process> helper_;
};

// Thaws what a helper has left frozen, if it has left its record.
void thaw_leftover(const std::filesystem::path& record, const std::stop_token& stop);

// The helper's two steps.
void keep_frozen(const std::filesystem::path& target, const std::filesystem::path& record);
void thaw(const std::filesystem::path& record);

}  // namespace fairdisk::volume
