#include "cli/top/reading.h"

#include <boost/json/monotonic_resource.hpp>

#include "core/admin/json.h"

namespace fairdisk::cli::top {
namespace {

namespace json = boost::json;

double number(const json::value& in, std::string_view pointer) {
  return admin::number_at(in, pointer).value_or(0);
}

Node node_of(const json::value& in, bool is_group) {
  Node node{.name = admin::text_at(in, "/name"),
            .parent = admin::text_at(in, is_group ? "/parent" : "/group"),
            .is_group = is_group,
            .weight = number(in, "/weight"),
            .due = number(in, "/share_due_percent"),
            .used = number(in, "/share_used_percent"),
            .iops = number(in, "/recent/iops"),
            .read_bps = number(in, "/recent/read/bytes_per_second"),
            .write_bps = number(in, "/recent/write/bytes_per_second"),
            .read_p99 = number(in, "/recent/read/latency_us/p99"),
            .write_p99 = number(in, "/recent/write/latency_us/p99"),
            .flush_p99 = number(in, "/recent/flush/latency_us/p99"),
            .wait = number(in, "/recent/mean_wait_us"),
            .kept_waiting = number(in, "/kept_waiting_percent"),
            .debt = number(in, "/debt_seconds") * 1e6,
            .full = number(in, "/file_system/used_percent"),
            .throttled_by = is_group ? "" : admin::text_at(in, "/throttled_by")};
  node.idle = node.iops + node.debt + number(in, "/queued_requests") + number(in, "/in_flight_requests") == 0;
  return node;
}

}  // namespace

Reading parse_reading(std::string_view status_json) {
  json::monotonic_resource memory;
  const json::value status = admin::parse_answer(status_json, &memory);

  Reading reading{.device = admin::text_at(status, "/pool/path"),
                  .policy = admin::text_at(status, "/policy"),
                  .problem = admin::text_at(status, "/pool/problem"),
                  .uptime_seconds = number(status, "/uptime_seconds"),
                  .load = number(status, "/load_percent"),
                  .vrate = number(status, "/vrate_percent"),
                  .speed = number(status, "/speed_percent"),
                  .errors = number(status, "/faults/errors"),
                  .failed_flushes = number(status, "/faults/failed_flushes"),
                  .stalls = number(status, "/faults/stalls")};
  for (const json::value& disk : status.at("disks").as_array()) reading.nodes.push_back(node_of(disk, false));
  for (const json::value& group : status.at("groups").as_array())
    reading.nodes.push_back(node_of(group, true));
  return reading;
}

}  // namespace fairdisk::cli::top
