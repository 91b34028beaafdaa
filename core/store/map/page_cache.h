#pragma once

#include <boost/container_hash/hash.hpp>
#include <list>
#include <unordered_map>
#include <utility>

#include "core/store/map/page.h"

namespace fairdisk::store {

// The pages that were used last, of any number of trees. A page never changes, so any may go. For one thread.
class PageCache {
 public:
  // 64 MiB, which covers 2.6 TiB that was written in order, or at least 5 GiB that was written at random.
  static constexpr std::size_t kDefaultPages = 16 * kKiB;

  explicit PageCache(std::size_t pages = kDefaultPages) : capacity_(pages) {}

  const Page* find(const void* tree, PageRef ref);  // valid until the next change
  void insert(const void* tree, PageRef ref, Page page);
  void erase(const void* tree, PageRef ref);
  void erase_all(const void* tree);
  std::size_t size() const { return pages_.size(); }

 private:
  using Key = std::pair<const void*, std::uint64_t>;
  using Pages = std::list<std::pair<Key, Page>>;

  std::size_t capacity_;
  Pages pages_;  // the last used comes first
  std::unordered_map<Key, Pages::iterator, boost::hash<Key>> index_;
};

}  // namespace fairdisk::store
