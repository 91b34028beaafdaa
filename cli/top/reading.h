// What top shows of the daemon's status.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace fairdisk::cli::top {

// A disk or a group. Shares are in percent, and times in microseconds; a time of no requests is 0.
struct Node {
  std::string name;
  std::string parent;
  bool is_group = false;
  bool idle = false;
  double weight = 0;
  double due = 0;
  double used = 0;
  double iops = 0;
  double read_bps = 0;
  double write_bps = 0;
  double read_p99 = 0;
  double write_p99 = 0;
  double flush_p99 = 0;
  double wait = 0;
  double kept_waiting = 0;  // by other disks
  double debt = 0;
  double full = 0;  // of its file system, if one is mounted
  std::string throttled_by;
};

struct Reading {
  std::string device;
  std::string policy;
  std::string problem;  // of the pool
  double uptime_seconds = 0;
  double load = 0;  // these three in percent
  double vrate = 0;
  double speed = 0;
  double errors = 0;  // these three are the device's faults, since the start
  double failed_flushes = 0;
  double stalls = 0;
  std::vector<Node> nodes;  // the disks by name, and then the groups by name
};

// From the answer to GET /status.
Reading parse_reading(std::string_view status_json);

}  // namespace fairdisk::cli::top
