#include "core/store/map/members.h"

#include <algorithm>
#include <map>
#include <set>

namespace fairdisk::store {
namespace {

std::uint64_t exclusive_of(const Member& member) {
  return static_cast<std::uint64_t>(std::max<std::int64_t>(member.usage.exclusive, 0));
}

std::uint64_t short_of(std::uint64_t wanted, std::uint64_t had) { return wanted - std::min(wanted, had); }

// A snapshot has the view that its disk had. A clone or a reverted disk has its snapshot's, and a branch.
const Member* source_of(const Member& added, std::span<const Member> before) {
  View view = added.view;
  if (added.is_disk()) view.ranges.pop_back();
  const auto found = std::ranges::find(before, view, &Member::view);
  return found == before.end() ? nullptr : &*found;
}

void forget_exclusive(Member& member) { member.usage.exclusive = member.recount.exclusive = 0; }

}  // namespace

// A disk may rewrite whatever it shares. But no block can have more copies than there are members, and one of
// them lies in the base, once reclaiming has caught up.
std::uint64_t promised_blocks(std::span<const Member> members, std::uint64_t base_blocks,
                              std::uint64_t used) {
  std::uint64_t shared = 0;
  std::uint64_t for_limits = 0;
  std::uint64_t lasting = 0;
  std::uint64_t largest = 0;
  for (const Member& member : members) {
    if (member.kind == Member::Kind::reserved_disk) shared += short_of(member.blocks, exclusive_of(member));
    if (member.is_lasting()) {
      ++lasting;
      largest = std::max(largest, member.blocks);
    } else {
      for_limits += short_of(member.reserved, exclusive_of(member));
      used = short_of(used, exclusive_of(member));
    }
  }
  if (std::ranges::count(members, Member::Kind::thin_disk, &Member::kind) > 0) return shared + for_limits;
  return std::min(shared, short_of(lasting * largest - std::min(base_blocks, largest), used)) + for_limits;
}

bool carry_usage(std::span<const Member> before, std::span<Member> after) {
  std::map<Uuid, const Member*> known;
  for (const Member& member : before) known.emplace(member.uuid, &member);
  bool exact = true;
  std::set<Uuid> shared;  // with a new, lasting member
  bool all_shared = false;
  for (Member& member : after) {
    const auto earlier = known.extract(member.uuid);
    const bool goes_on = earlier && member.view.sees(earlier.mapped()->view.head());
    const Member* source = goes_on ? earlier.mapped() : source_of(member, before);
    exact &= source != nullptr && source->blocks == member.blocks && goes_on == !earlier.empty();
    if (source == nullptr) {
      all_shared |= member.is_lasting();
      continue;
    }
    member.usage = source->usage;
    member.recount = source->recount;
    if (goes_on) continue;
    forget_exclusive(member);
    if (!member.is_lasting()) continue;
    shared.insert(source->uuid);
    all_shared |= !source->is_lasting();
  }
  for (Member& member : after) {
    if (all_shared || shared.contains(member.uuid)) forget_exclusive(member);
  }
  return exact && !all_shared && known.empty();
}

}  // namespace fairdisk::store
