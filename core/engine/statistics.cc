#include "core/engine/statistics.h"

#include <algorithm>
#include <functional>
#include <map>
#include <string_view>
#include <vector>

#include "core/control/zygaria/water_level.h"

namespace fairdisk::engine {
namespace {

// Any disk waits now and then. One that does for under this part of the time is not called throttled.
constexpr double kHardlyThrottled = 0.25;

template <typename Combine>
Counters& each_field(Counters& into, const Counters& from, Combine combine) {
  for (std::size_t op = 0; op < into.by_op.size(); ++op) {
    combine(into.by_op[op].requests, from.by_op[op].requests);
    combine(into.by_op[op].bytes, from.by_op[op].bytes);
  }
  combine(into.errors, from.errors);
  combine(into.charged, from.charged);
  combine(into.waited, from.waited);
  combine(into.read_latency, from.read_latency);
  combine(into.write_latency, from.write_latency);
  combine(into.flush_latency, from.flush_latency);
  return into;
}

// `speed` is learnt only while the device is full, so the disks may have used more than it allows.
void find_shares_used(Statistics& stats) {
  control::DeviceTime used;
  for (const DiskStatistics& disk : stats.disks) used += disk.recent.charged;
  const control::DeviceTime whole =
      std::max(used, control::DeviceTime(control::nanoseconds(stats.recent_span) * stats.speed));
  stats.load = control::Share(used / whole);
  const auto find = [&](NodeStatistics& node) {
    node.share_used = control::Share(node.recent.charged / whole);
  };
  std::ranges::for_each(stats.disks, find);
  std::ranges::for_each(stats.groups, find);
}

// To keep reserves, limits and debts, the controller bends the weights that it shares by, and leaves room in
// them. What a node is due is its water level, as if all who are active wanted everything.
void find_shares_due(Statistics& stats) {
  std::map<std::string_view, std::vector<NodeStatistics*>> active;  // by their parent's name
  const auto note = [&](NodeStatistics& node) {
    if (node.share_due.count() > 0) active[node.parent].push_back(&node);
  };
  for (DiskStatistics& disk : stats.disks) {
    if (!disk.is_snapshot) note(disk);
  }
  std::ranges::for_each(stats.groups, note);

  std::vector<NodeStatistics*> nodes;
  std::vector<control::WaterLevelNode> level_nodes;
  const auto add_children = [&](std::string_view name, std::uint32_t index) {
    for (NodeStatistics* node : active[name]) {
      nodes.push_back(node);
      level_nodes.push_back({.parent = index,
                             .weight = static_cast<double>(node->weight),
                             .floor = node->reserve.count(),
                             .ceiling = node->sla.limit.value_or(control::Share(1)).count()});
    }
  };
  add_children("", control::WaterLevelNode::kNone);
  for (std::uint32_t i = 0; i < nodes.size(); ++i) add_children(nodes[i]->name, i);
  control::find_water_levels(level_nodes);
  for (std::size_t i = 0; i < nodes.size(); ++i) nodes[i]->share_due = control::Share(level_nodes[i].level);
}

void add(NodeStatistics& group, const NodeStatistics& member) {
  group.total += member.total;
  group.recent += member.recent;
  group.queued += member.queued;
  group.in_flight += member.in_flight;
  group.connections += member.connections;
  group.unscrubbed_bytes += member.unscrubbed_bytes;
}

}  // namespace

void Counters::count_success(control::Op op, std::uint64_t bytes, control::Duration latency) {
  ++traffic(op).requests;
  traffic(op).bytes += bytes;
  if (op == control::Op::read) read_latency.record(latency);
  if (op == control::Op::write) write_latency.record(latency);
  if (op == control::Op::flush) flush_latency.record(latency);
}

std::uint64_t Counters::requests() const {
  std::uint64_t sum = 0;
  for (const Traffic& kind : by_op) sum += kind.requests;
  return sum;
}

Counters& Counters::operator+=(const Counters& other) {
  return each_field(*this, other, [](auto& into, const auto& from) { into += from; });
}

Counters& Counters::operator-=(const Counters& earlier) {
  return each_field(*this, earlier, [](auto& into, const auto& from) { into -= from; });
}

std::optional<control::ThrottleReason> Throttling::cause(control::Duration span) const {
  control::Duration all{};
  for (const control::Duration time : times_) all += time;
  if (all < span * kHardlyThrottled) return std::nullopt;
  return std::ranges::max(control::kThrottleReasons, {},
                          [this](control::ThrottleReason reason) { return (*this)[reason]; });
}

Throttling& Throttling::operator-=(const Throttling& earlier) {
  by_others -= earlier.by_others;
  for (const control::ThrottleReason reason : control::kThrottleReasons) (*this)[reason] -= earlier[reason];
  return *this;
}

NodeStatistics* Statistics::parent_of(const NodeStatistics& node) {
  if (node.parent.empty()) return nullptr;
  return &*std::ranges::lower_bound(groups, node.parent, {}, &NodeStatistics::name);
}

// A group is added to its parent once the last of its own groups has been added to it.
void sum_up(Statistics& stats) {
  std::ranges::sort(stats.disks, {}, &DiskStatistics::name);
  for (const DiskStatistics& disk : stats.disks) {
    if (NodeStatistics* group = stats.parent_of(disk)) add(*group, disk);
  }
  std::map<std::string_view, std::size_t> missing;
  for (const NodeStatistics& group : stats.groups) ++missing[group.parent];
  for (const NodeStatistics& innermost : stats.groups) {
    if (missing.contains(innermost.name)) continue;
    for (const NodeStatistics* whole = &innermost; !whole->parent.empty(); whole = stats.parent_of(*whole)) {
      add(*stats.parent_of(*whole), *whole);
      if (--missing.at(whole->parent) > 0) break;
    }
  }
  find_shares_due(stats);
  find_shares_used(stats);
  const auto snapshots =
      std::ranges::stable_partition(stats.disks, std::not_fn(&DiskStatistics::is_snapshot));
  stats.snapshots.assign(std::move_iterator(snapshots.begin()), std::move_iterator(snapshots.end()));
  stats.disks.erase(snapshots.begin(), snapshots.end());
}

}  // namespace fairdisk::engine
