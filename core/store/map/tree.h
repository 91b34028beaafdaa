#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "core/store/map/page_cache.h"

namespace fairdisk::store {

// Thrown by whatever needs a page that is not in the cache, before it has changed anything. The caller reads
// the page, gives it to the tree, and asks again.
struct PageMiss {
  PageRef page;
};

struct TreeRoot {
  PageRef page;
  std::uint32_t height = 0;  // 0 if the tree is empty

  friend bool operator==(const TreeRoot&, const TreeRoot&) = default;
};

// The items of a map as of its last checkpoint. Pages are never changed in place: see TreeWriter.
class Tree {
 public:
  Tree(PageCache& cache, TreeRoot root) : cache_(cache), root_(root) {}
  Tree(const Tree&) = delete;
  ~Tree() { cache_.erase_all(this); }

  const TreeRoot& root() const { return root_; }
  const Page& page(PageRef ref) const;
  [[nodiscard]] bool load(PageRef ref, std::span<const std::byte> block);  // false if it is damaged

  void read(std::uint64_t group, Items& into) const;  // appends
  std::optional<std::uint64_t> next_group(std::uint64_t from) const;

  // Which pages are taken. Those of the tree as it was found must be marked before it is written to.
  void mark_page(std::uint32_t number);
  void set_page_limit(std::uint64_t pages) { limit_ = pages; }
  std::uint64_t pages_end() const;  // none from here on is taken

  // For TreeWriter. The first gives nothing if every page is taken.
  std::optional<PageRef> add_page(Page page, std::span<std::byte> block);
  void free_page(PageRef ref);
  void set_root(TreeRoot root) { root_ = root; }

  void clear();

 private:
  template <typename Visit>
  bool scan(PageRef ref, std::uint64_t first, std::uint64_t last, Visit& visit) const;

  PageCache& cache_;
  TreeRoot root_;
  std::vector<bool> taken_;
  std::uint32_t first_free_ = 0;  // or an earlier one
  std::uint64_t limit_ = 0;
};

}  // namespace fairdisk::store
