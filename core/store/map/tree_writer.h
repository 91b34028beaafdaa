#pragma once

#include <cstdint>
#include <deque>
#include <vector>

#include "core/store/map/overlay.h"
#include "core/store/map/tree.h"

namespace fairdisk::store {

// Makes the next version of a tree, from left to right. A subtree with no change is used again; every other
// page is written anew, to a page that is free. The tree stays as it was until commit().
class TreeWriter {
 public:
  struct NewPage {
    std::uint32_t number = 0;
    std::array<std::byte, kBlock> bytes;
  };

  // `changes` must stay as they are.
  TreeWriter(Tree& tree, const Overlay& changes);
  TreeWriter(const TreeWriter&) = delete;
  ~TreeWriter();  // frees the new pages, unless they were committed

  // Rewrites about one page. Throws PageMiss, and Error if the pages' space is full.
  void step();
  bool done() const { return root_.has_value(); }

  std::deque<NewPage>& output() { return output_; }  // the caller takes them, and writes them

  // Once it is done. Commit when the root is durable, as that frees the pages which it no longer has.
  const TreeRoot& root() const { return *root_; }
  void commit();

 private:
  struct Subtree {
    ItemKey first;
    PageRef page;
    std::uint32_t level = 0;
  };

  const Item* next_change() const;
  Items take_changes(const Subtree* before);
  bool close_levels_up_to(std::uint32_t level);
  void add(std::uint32_t level, std::span<const Item> items);
  void emit(std::uint32_t level, std::size_t count);
  void emit_all(std::uint32_t level);
  void finish();

  Tree& tree_;
  const Overlay& changes_;
  Overlay::Groups::const_iterator group_;  // with `within_`, the next change
  std::size_t within_ = 0;
  std::vector<Subtree> ahead_;  // of the old tree; the next comes last
  std::deque<Items> levels_;    // items that have no page yet
  std::vector<PageRef> added_;
  std::vector<PageRef> replaced_;
  std::deque<NewPage> output_;
  std::optional<TreeRoot> root_;
};

}  // namespace fairdisk::store
