// The daemon never does IO on its own disks. A thread that waits for such IO cannot be ended, so if the
// engine stopped or crashed meanwhile, the process would linger, hold the pool's lock, and keep out the one
// engine that could answer. It runs its own program again for these steps:
//
//   fairdisk volume-helper probe DEVICE               prints a Contents: its kind as a digit, and its detail
//   fairdisk volume-helper mount DEVICE TYPE TARGET ro|rw UID:GID FLAGS
//   fairdisk volume-helper data TARGET UID:GID        the last part of that
//   fairdisk volume-helper bind SOURCE TARGET ro|rw   of a directory or a block device
//   fairdisk volume-helper unmount TARGET
//   fairdisk volume-helper freeze TARGET RECORD       until its standard input ends
//   fairdisk volume-helper thaw RECORD
#pragma once

#include <string>
#include <vector>

#include "volume/file_systems.h"

namespace fairdisk::volume {

inline constexpr const char* kHelperCommand = "volume-helper";

// Does one step, in this process. Takes the words after the command's name.
void run_helper(const std::vector<std::string>& words);

// The first of the steps. It takes a regular file too.
Contents probe_device(const std::filesystem::path& device);

}  // namespace fairdisk::volume
