#include "core/store/map/table.h"

namespace fairdisk::store {

void Table::read(std::uint64_t group, Items& into) const {
  into.clear();
  tree.read(group, into);
  for (const Overlay* overlay : {&frozen, &durable, &sealed, &open}) {
    const std::span<const Item> changed = overlay->of(group);
    if (changed.empty()) continue;
    scratch_.clear();
    add_changed(into, changed, scratch_);
    into.swap(scratch_);
  }
}

std::optional<std::uint64_t> Table::next_group(std::uint64_t from) const {
  std::optional<std::uint64_t> next = tree.next_group(from);
  for (const Overlay* overlay : {&frozen, &durable, &sealed, &open}) {
    const auto found = overlay->groups().lower_bound(from);
    if (found != overlay->groups().end() && (!next || found->first < *next)) next = found->first;
  }
  return next;
}

}  // namespace fairdisk::store
