#include "core/store/map/tree_writer.h"

#include <ranges>

#include "core/base/error.h"

namespace fairdisk::store {

TreeWriter::TreeWriter(Tree& tree, const Overlay& changes)
    : tree_(tree), changes_(changes), group_(changes.groups().begin()) {
  if (changes.size() == 0) {
    root_ = tree.root();
  } else if (tree.root().height > 0) {
    ahead_.push_back({{}, tree.root().page, tree.root().height - 1});
  }
}

TreeWriter::~TreeWriter() {
  for (const PageRef& page : added_) tree_.free_page(page);
}

void TreeWriter::commit() {
  for (const PageRef& page : replaced_) tree_.free_page(page);
  added_.clear();
  tree_.set_root(*root_);
}

void TreeWriter::step() {
  if (ahead_.empty()) {
    if (next_change() == nullptr) return finish();
    Items items;
    add_changed({}, take_changes(nullptr), items);
    return add(0, items);
  }
  const Subtree next = ahead_.back();
  const Subtree* after = ahead_.size() > 1 ? &ahead_[ahead_.size() - 2] : nullptr;
  const bool changed = next_change() != nullptr && (after == nullptr || next_change()->key < after->first);
  if (!changed && close_levels_up_to(next.level)) {
    ahead_.pop_back();
    const Item reference{next.first, next.page.value()};
    return add(next.level + 1, {&reference, 1});
  }

  const Page& page = tree_.page(next.page);
  replaced_.push_back(next.page);
  if (next.level == 0) {
    Items items;
    add_changed(page.items, take_changes(after), items);
    ahead_.pop_back();
    return add(0, items);
  }
  ahead_.pop_back();
  for (const Item& below : std::views::reverse(page.items)) {
    ahead_.push_back({below.key, PageRef::from(below.value), next.level - 1});
  }
}

const Item* TreeWriter::next_change() const {
  return group_ == changes_.groups().end() ? nullptr : &group_->second[within_];
}

Items TreeWriter::take_changes(const Subtree* before) {
  Items taken;
  while (next_change() != nullptr && (before == nullptr || next_change()->key < before->first)) {
    taken.push_back(*next_change());
    if (++within_ < group_->second.size()) continue;
    ++group_;
    within_ = 0;
  }
  return taken;
}

// Before an old subtree can follow, what waits at its levels needs pages. If that is too little for one, the
// subtree is opened to give it more.
bool TreeWriter::close_levels_up_to(std::uint32_t level) {
  for (std::uint32_t each = 0; each <= level && each < levels_.size(); ++each) {
    if (!levels_[each].empty() && levels_[each].size() < Page::kFewestItems) return false;
    emit_all(each);
  }
  return true;
}

void TreeWriter::add(std::uint32_t level, std::span<const Item> items) {
  if (level >= levels_.size()) levels_.resize(level + 1);
  for (const Item& item : items) {
    levels_[level].push_back(item);
    if (levels_[level].size() == 2 * Page::kMostItems) emit(level, Page::kMostItems);
  }
}

void TreeWriter::emit(std::uint32_t level, std::size_t count) {
  Items& waiting = levels_[level];
  const auto end = waiting.begin() + static_cast<std::ptrdiff_t>(count);
  const ItemKey first = waiting.front().key;
  NewPage& page = output_.emplace_back();
  const std::optional<PageRef> ref = tree_.add_page({level, Items(waiting.begin(), end)}, page.bytes);
  if (!ref) throw Error("its pages have no room left");
  page.number = ref->number;
  added_.push_back(*ref);
  waiting.erase(waiting.begin(), end);
  const Item reference{first, ref->value()};
  add(level + 1, {&reference, 1});
}

void TreeWriter::emit_all(std::uint32_t level) {
  if (levels_[level].size() > Page::kMostItems) emit(level, levels_[level].size() / 2);
  if (!levels_[level].empty()) emit(level, levels_[level].size());
}

void TreeWriter::finish() {
  for (std::uint32_t level = 0; level < levels_.size(); ++level) {
    const bool is_top = std::all_of(levels_.begin() + level + 1, levels_.end(), std::mem_fn(&Items::empty));
    if (is_top && level > 0 && levels_[level].size() == 1) {
      root_ = {PageRef::from(levels_[level].front().value), level};
      return;
    }
    emit_all(level);
  }
  root_ = TreeRoot();
}

}  // namespace fairdisk::store
