#include "core/control/overdue.h"

namespace fairdisk::control {
namespace {

constexpr double kPart = 0.1;

}  // namespace

void Overdue::reconfigured() {
  patience_.resize(tenants_.disks.size(), kPatience);
  disks_.reserve(tenants_.disks.size());
}

void Overdue::enqueued(const Request& request) {
  Duration& patience = patience_[request.disk];
  const bool first = tenants_.disks[request.disk].queue.size() <= 1;
  patience = first ? request.patience : std::min(patience, request.patience);
}

void Overdue::review(double speed, Instant now) {
  part_.set_rate(speed * kPart, now);
  disks_.clear();
  for (const NodeId id : tenants_.tree.active()) {
    if (is_overdue(id, now)) disks_.push_back(id);
  }
}

std::optional<NodeId> Overdue::next(Instant now) {
  if (disks_.empty() || part_.even_at() > now) return std::nullopt;
  std::erase_if(disks_, [&](NodeId id) { return !is_overdue(id, now); });
  for (std::size_t tried = 0; tried < disks_.size(); ++tried) {
    const NodeId id = disks_[++turn_ % disks_.size()];
    if (tenants_.disks[id].in_flight == 0) return id;
  }
  return std::nullopt;
}

bool Overdue::is_overdue(NodeId id, Instant now) const {
  const Disk::Queue& queue = tenants_.disks[id].queue;
  return !queue.empty() && now - queue.front().arrived >= patience_[id];
}

}  // namespace fairdisk::control
