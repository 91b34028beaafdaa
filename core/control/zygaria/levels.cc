#include "core/control/zygaria/levels.h"

#include <utility>

namespace fairdisk::control {
namespace {

// A disk that gets what it wants weighs this much more than it used.
constexpr double kRoomToGrow = 1.1;

// While others stand in line, a busy disk is content if its requests together waited under this part of a
// period.
constexpr double kHardlyWaiting = 0.5;

constexpr double kHalfIdle = 0.5;

}  // namespace

void Levels::grow(std::size_t nodes) {
  records_.resize(nodes);
  make_room(wanted_, nodes);
  make_room(owed_, nodes);
  make_room(due_, nodes);
  make_room(entries_, nodes + 1);
  make_room(weights_, nodes);
}

void Levels::reconfigured() {
  bent_ &= any();
  if (any()) return;
  for (const NodeId id : state_.tree.active()) state_.disks[id].level.reset();
}

bool Levels::review(double speed, Duration period, Instant now) {
  if (!any() || period <= Duration()) return false;
  survey(speed, period, now);
  find_water_levels(wanted_);
  find_water_levels(owed_);
  find_water_levels(due_);
  weigh(now);
  return review_debts(speed, now);
}

void Levels::survey(double speed, Duration period, Instant now) {
  const Hierarchy& tree = state_.tree;
  due_.clear();
  wanted_.clear();
  entries_.assign(tree.active().size() + 1, {});
  owed_.clear();
  const bool had_line = std::exchange(has_line_, false);
  for (const NodeId id : tree.active()) {
    Record& record = records_[id];
    const NodeId parent = tree.parent(id);
    const Sla& sla = state_.sla[id];
    WaterLevelNode node{.parent = parent == kRoot ? WaterLevelNode::kNone : records_[parent].index,
                        .weight = static_cast<double>(tree.weight(id)),
                        .floor = reserves_.of(id).count(),
                        .ceiling = sla.limit.value_or(Share(1)).count()};
    const auto index = static_cast<std::uint32_t>(due_.size());
    due_.push_back(node);
    owed_.push_back(node);

    if (tree.is_leaf(id)) {
      Entry& entry = entries_[index];
      entry.used = record.used.count() / (speed * nanoseconds(period));
      entry.hungry = !record.capped && (state_.disks[id].demand.wants_more() || record.held);
      const DiskQueue::Requests& queue = state_.disks[id].queue;
      const Duration waited = record.waited + (queue.empty() ? Duration() : now - queue.front().arrived);
      const bool waits = waited >= period * kHardlyWaiting;
      has_line_ |= waits && !record.held && !record.capped;
      entry.content = !entry.hungry || (had_line && !waits && !record.held && !debts_.goes_at_once(id));
      if (debts_.goes_at_once(id)) {
        // It comes first within its group, but gives the group no claim on more.
        if (parent != kRoot) node.floor = std::max(node.floor, entry.used);
        node.ceiling = std::min(node.ceiling, entry.used);
      } else if (entry.content) {
        node.ceiling = std::min(node.ceiling, entry.used);
      }
      if (!entry.hungry || debts_.goes_at_once(id)) owed_.back() = node;
    }
    wanted_.push_back(node);
    record = {.index = index};
  }
}

// Hungry disks weigh as their levels, and so share in that ratio whatever the others leave. Those keep
// the weight that they are due, to have it at hand when they want it.
void Levels::weigh(Instant now) {
  const std::span<const NodeId> active = state_.tree.active();
  const auto parent_of = [&](std::size_t i) -> Entry& {
    return wanted_[i].parent == WaterLevelNode::kNone ? entries_.back() : entries_[wanted_[i].parent];
  };
  for (std::size_t i = 0; i < active.size(); ++i) {
    entries_[i].paced = parent_of(i).paced || debts_.is_paced(active[i], now);
    const double owed = owed_[i].level * (entries_[i].paced ? 1 - Debts::kRepayingPart : 1);
    state_.disks[active[i]].level = Share(debts_.goes_at_once(active[i]) ? 0 : owed);
  }
  for (std::size_t i = active.size(); i-- > 0;) {
    Entry& entry = entries_[i];
    if (state_.tree.is_leaf(active[i])) {
      entry.value = value_of(active[i], i);
      entry.hungry_disks = entry.hungry ? 1 : 0;
      entry.disks = 1;
    } else {
      entry.value = entry.childrens_value;
    }
    if (debts_.is_paced(active[i], now)) entry.value *= 1 - Debts::kRepayingPart;
    Entry& parent = parent_of(i);
    parent.childrens_value += entry.value;
    parent.childrens_weight += wanted_[i].weight;
    parent.used += entry.used;
    parent.disks += entry.disks;
    parent.hungry_disks += entry.hungry_disks;
  }
  // Siblings keep the sum of their weights, so a disk that wakes gets its plain share beside them.
  weights_.clear();
  for (std::size_t i = 0; i < active.size(); ++i) {
    const Entry& parent = parent_of(i);
    const double part = parent.childrens_value > 0 ? entries_[i].value / parent.childrens_value : 0;
    weights_.push_back(part * parent.childrens_weight);
  }
  state_.tree.bend(weights_);
  bent_ = true;
}

double Levels::value_of(NodeId disk, std::size_t index) const {
  const Entry& entry = entries_[index];
  if (!entry.content) return wanted_[index].level;
  return std::max(wanted_[index].level * (debts_.goes_at_once(disk) ? 1 : kRoomToGrow), due_[index].level);
}

bool Levels::review_debts(double speed, Instant now) {
  const Hierarchy& tree = state_.tree;
  const Entry& all = entries_.back();
  double spare = 1;
  for (const WaterLevelNode& node : wanted_) spare -= node.parent == WaterLevelNode::kNone ? node.level : 0;

  // On a slow device a period may end without a completion, so little done does not alone mean idle.
  const bool half_idle = all.used < kHalfIdle && std::ranges::none_of(entries_, &Entry::hungry);

  for (const NodeId disk : debts_.urgent_disks()) {
    if (tree.is_active(disk) && entries_[records_[disk].index].hungry)
      entries_[records_[debts_.payer(disk)].index].flooded = true;
  }
  bool look_again = false;
  for (const NodeId disk : debts_.urgent_disks()) {
    const NodeId payer = debts_.payer(disk);
    Debts::PayerState payer_state{.harmless = half_idle};
    if (tree.is_active(payer)) {
      const std::uint32_t i = records_[payer].index;
      payer_state.rate = speed * std::max(due_[i].level, wanted_[i].level + spare);
      payer_state.due_rate = speed * due_[i].level;
      payer_state.alone = entries_[i].disks == all.disks;
      payer_state.harmless |= payer_state.alone;
      payer_state.crowding = entries_[i].hungry_disks < all.hungry_disks;
      payer_state.flooding = entries_[i].flooded;
    }
    look_again |= debts_.review(payer, payer_state, now);
  }
  for (const NodeId disk : debts_.urgent_disks()) debts_.became_ready(disk);
  return look_again;
}

}  // namespace fairdisk::control
