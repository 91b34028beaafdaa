#pragma once

#include <chrono>
#include <filesystem>
#include <memory>
#include <optional>

#include "core/base/fd.h"
#include "core/base/process.h"
#include "core/config/run_dir.h"
#include "fuse/control.h"

namespace fairdisk::fuse {

// A connection to a running front end, which lives on without it. Failures are thrown as Error.
class ControlConnection {
 public:
  static std::unique_ptr<ControlConnection> adopt(const config::RunDir& run_dir);  // null if none is running
  static std::unique_ptr<ControlConnection> launch(const std::filesystem::path& program,
                                                   const config::RunDir& run_dir,
                                                   const std::filesystem::path& mount);

  explicit ControlConnection(Fd socket) : socket_(std::move(socket)) {}
  ~ControlConnection();

  const std::filesystem::path& directory() const { return directory_; }

  // Waits until the command is carried out. False if the front end has gone.
  bool call(const Command& command);

  // Hangs up, and gives a front end without open files the time to unmount.
  void hang_up();

  // Returns once the front end has gone, or after hang_up(). Unlike the others, any thread may call it.
  void await_end() const;

 private:
  bool await_report();

  Fd socket_;
  std::filesystem::path directory_;
  std::optional<Process> child_;  // unless adopted
  bool hung_up_ = false;
};

}  // namespace fairdisk::fuse
