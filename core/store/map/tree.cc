#include "core/store/map/tree.h"

namespace fairdisk::store {

const Page& Tree::page(PageRef ref) const {
  const Page* found = cache_.find(this, ref);
  if (found == nullptr) throw PageMiss{ref};
  return *found;
}

bool Tree::load(PageRef ref, std::span<const std::byte> block) {
  std::optional<Page> decoded = decode_page(block, ref.checksum);
  if (decoded) cache_.insert(this, ref, std::move(*decoded));
  return decoded.has_value();
}

// Shows `visit` the items of the groups from `first` to `last`, a leaf at a time, while that returns true.
template <typename Visit>
bool Tree::scan(PageRef ref, std::uint64_t first, std::uint64_t last, Visit& visit) const {
  const Page& node = page(ref);
  const auto group_of = [](const Item& item) { return item.key.group; };
  auto begin = std::ranges::lower_bound(node.items, first, {}, group_of);
  const auto end = std::ranges::upper_bound(begin, node.items.end(), last, {}, group_of);
  if (node.level == 0) return begin == end || visit(std::span(begin, end));
  if (begin != node.items.begin()) --begin;
  return std::all_of(begin, end,
                     [&](const Item& below) { return scan(PageRef::from(below.value), first, last, visit); });
}

void Tree::read(std::uint64_t group, Items& into) const {
  auto append = [&into](std::span<const Item> items) {
    into.insert(into.end(), items.begin(), items.end());
    return true;
  };
  if (root_.height > 0) scan(root_.page, group, group, append);
}

std::optional<std::uint64_t> Tree::next_group(std::uint64_t from) const {
  std::optional<std::uint64_t> found;
  auto note = [&found](std::span<const Item> items) {
    found = items.front().key.group;
    return false;
  };
  if (root_.height > 0) scan(root_.page, from, UINT64_MAX, note);
  return found;
}

void Tree::mark_page(std::uint32_t number) {
  if (number >= taken_.size()) taken_.resize(std::size_t{number} + 1);
  taken_[number] = true;
}

std::uint64_t Tree::pages_end() const { return taken_.size(); }

// The lowest comes first, so that the end of the pages' space can be given back.
std::optional<PageRef> Tree::add_page(Page page, std::span<std::byte> block) {
  while (first_free_ < taken_.size() && taken_[first_free_]) ++first_free_;
  if (first_free_ >= limit_) return std::nullopt;
  mark_page(first_free_);
  const PageRef ref{first_free_, encode_page(page, block)};
  cache_.insert(this, ref, std::move(page));
  return ref;
}

void Tree::free_page(PageRef ref) {
  cache_.erase(this, ref);
  taken_[ref.number] = false;
  first_free_ = std::min(first_free_, ref.number);
  while (!taken_.empty() && !taken_.back()) taken_.pop_back();
  first_free_ = std::min(first_free_, static_cast<std::uint32_t>(taken_.size()));
}

void Tree::clear() {
  cache_.erase_all(this);
  root_ = {};
  taken_ = {};
  first_free_ = 0;
}

}  // namespace fairdisk::store
