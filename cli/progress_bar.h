#pragma once

#include <chrono>
#include <cstdint>

namespace fairdisk::cli {

// On standard error, if that is a terminal.
class ProgressBar {
 public:
  ProgressBar() = default;
  ProgressBar(const ProgressBar&) = delete;
  ~ProgressBar();

  void show(std::uint64_t done, std::uint64_t all);

 private:
  std::chrono::steady_clock::time_point quiet_until_;
  bool shown_ = false;
};

}  // namespace fairdisk::cli
