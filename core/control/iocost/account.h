#pragma once

#include "core/control/disk_queue.h"
#include "core/control/plan.h"

namespace fairdisk::control {

// What IOCost keeps for a disk.
struct Account {
  NodeId id = kRoot;
  DiskQueue* disk = nullptr;

  // The local vtime. What it is behind the global one is the disk's budget.
  VTime vtime;

  // While requests wait: the local vtime after the first of them, which may go once the global vtime
  // is there too. It holds for one generation of the tree.
  VTime finish;
  std::uint64_t generation = 0;

  // On a hard disk: where its last piece ended, and for how long it has gone on from there without a seek.
  Bytes end;
  DeviceTime run;

  bool waiting = false;  // its queue was not empty when it was last lined up
  bool held = false;     // by a limit or a debt
  Usage usage;
  std::uint32_t report_index = 0;
};

}  // namespace fairdisk::control
