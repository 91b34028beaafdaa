#include "core/store/map/page_cache.h"

namespace fairdisk::store {

const Page* PageCache::find(const void* tree, PageRef ref) {
  const auto found = index_.find({tree, ref.value()});
  if (found == index_.end()) return nullptr;
  pages_.splice(pages_.begin(), pages_, found->second);
  return &found->second->second;
}

void PageCache::insert(const void* tree, PageRef ref, Page page) {
  erase(tree, ref);
  if (pages_.size() == capacity_) {
    index_.erase(pages_.back().first);
    pages_.pop_back();
  }
  const Key key{tree, ref.value()};
  pages_.emplace_front(key, std::move(page));
  index_.emplace(key, pages_.begin());
}

void PageCache::erase(const void* tree, PageRef ref) {
  if (const auto found = index_.extract({tree, ref.value()})) pages_.erase(found.mapped());
}

void PageCache::erase_all(const void* tree) {
  std::erase_if(index_, [tree](const auto& entry) { return entry.first.first == tree; });
  std::erase_if(pages_, [tree](const auto& entry) { return entry.first.first == tree; });
}

}  // namespace fairdisk::store
