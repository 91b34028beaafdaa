#include "core/config/admission.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <map>

#include "core/base/sizes.h"

namespace fairdisk::config {
namespace {

using control::Share;

// Ten reserves of 10% fit, however their sum rounds.
constexpr Share kRounding{1e-9};

// What Linux's nbd driver may have queued, and how long it waits by default.
constexpr double kKernelQueue = 128;
constexpr double kKernelRequest = 128 * kKiB;
constexpr double kKernelTimeout = 30;

std::string percent(Share share) {
  return fmt::format("{:g}%", std::round(std::max(share.count(), 0.0) * 1e8) / 1e6);
}

class ReserveTable {
 public:
  explicit ReserveTable(const std::vector<SlaNode>& nodes) {
    for (const SlaNode& node : nodes) nodes_[node.name] = &node;
  }

  bool is_within(const SlaNode& node, std::string_view name) const {
    const SlaNode* above = &node;
    while (above != nullptr && above->name != name) above = parent(*above);
    return above != nullptr;
  }

  std::optional<Refusal> book(const SlaNode& node, Share reserve, std::string_view newcomer) {
    if (const auto limit = node.sla.limit; limit && reserve > *limit + kRounding) {
      return Refusal{node.table + ".reserve",
                     fmt::format("{} is above its limit of {}; lower the reserve, or raise the limit",
                                 percent(reserve), percent(*limit))};
    }
    const std::vector<const SlaNode*> payers = payers_of(node);
    const SlaNode* tightest = *std::ranges::min_element(payers, {}, [this](auto* one) { return free(one); });
    if (reserve > free(tightest) + kRounding) {
      return tightest != nullptr && tightest->name == newcomer ? too_small(*tightest)
                                                               : no_room(node, reserve, tightest);
    }
    for (const SlaNode* payer : payers) booked_[payer] += reserve;
    return std::nullopt;
  }

 private:
  const SlaNode* parent(const SlaNode& node) const {
    return node.parent.empty() ? nullptr : nodes_.at(node.parent);
  }

  // The groups above, as far as the first that has a reserve. Null is the device.
  std::vector<const SlaNode*> payers_of(const SlaNode& node) const {
    std::vector<const SlaNode*> payers{parent(node)};
    while (payers.back() != nullptr && !payers.back()->sla.reserve) payers.push_back(parent(*payers.back()));
    return payers;
  }

  static const char* bound_of(const SlaNode& group) { return group.sla.reserve ? "reserve" : "limit"; }
  static Share room(const SlaNode* group) {
    constexpr Share kUnbounded{2};
    if (group == nullptr) return Share(1);
    return group->sla.reserve.value_or(group->sla.limit.value_or(kUnbounded));
  }
  Share free(const SlaNode* group) { return room(group) - booked_[group]; }

  Refusal no_room(const SlaNode& node, Share reserve, const SlaNode* group) {
    const std::string where = group == nullptr ? "the device"
                                               : fmt::format("the {} {} of group {}", percent(room(group)),
                                                             bound_of(*group), group->name);
    return {node.table + ".reserve",
            fmt::format("{} does not fit in {}, where {} is free; ask for less, or lower another reserve",
                        percent(reserve), where, percent(free(group))),
            true};
  }

  Refusal too_small(const SlaNode& group) const {
    Share within;
    for (const auto& [name, node] : nodes_) {
      const std::vector<const SlaNode*> payers = payers_of(*node);
      if (std::ranges::count(payers, &group) > 0) within += node->sla.reserve.value_or(Share());
    }
    return {
        fmt::format("{}.{}", group.table, bound_of(group)),
        fmt::format("{} is less than the {} that is reserved within the group; lower those reserves first",
                    percent(room(&group)), percent(within))};
  }

  std::map<std::string_view, const SlaNode*> nodes_;
  std::map<const SlaNode*, Share> booked_;
};

}  // namespace

std::optional<Refusal> admit(const std::vector<SlaNode>& nodes, std::string_view newcomer) {
  ReserveTable reserves(nodes);
  for (const bool late : {false, true}) {
    for (const SlaNode& node : nodes) {
      if (!node.sla.reserve || reserves.is_within(node, newcomer) != late) continue;
      if (auto refusal = reserves.book(node, *node.sla.reserve, newcomer)) return refusal;
    }
  }
  return std::nullopt;
}

std::vector<std::string> low_caps(std::string_view name, const control::Sla& sla) {
  std::vector<std::string> warnings;
  const auto judge = [&](const control::Cap& cap, std::string_view unit, double queue) {
    for (const auto& [way, rate] : {std::pair("", cap.total), {"read_", cap.read}, {"write_", cap.write}}) {
      if (rate == 0 || queue / rate <= kKernelTimeout) continue;
      warnings.push_back(fmt::format(
          "{}: at limit_{}{}={} a full kernel queue takes {:.0f} s, and could time out after {} s; raise the "
          "cap to {}, or the client's timeout",
          name, way, unit, rate, queue / rate, kKernelTimeout, std::ceil(queue / kKernelTimeout)));
    }
  };
  judge(sla.iops, "iops", kKernelQueue);
  judge(sla.bps, "bps", kKernelQueue * kKernelRequest);
  return warnings;
}

bool needs_model(const control::Sla& sla) { return sla.reserve || sla.limit || sla.urgent; }

}  // namespace fairdisk::config
