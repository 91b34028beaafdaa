#pragma once

#include <doctest/doctest.h>

#include <map>

#include "core/store/map/tree_writer.h"

namespace fairdisk::store {

// Where a tree's pages would be on the device.
class MemoryPages {
 public:
  template <typename Step>
  auto with_pages(Tree& tree, Step step) {
    for (;;) {
      try {
        return step();
      } catch (const PageMiss& miss) {
        REQUIRE(tree.load(miss.page, pages_.at(miss.page.number)));
      }
    }
  }

  // Returns how many pages it has written.
  std::size_t write(Tree& tree, TreeWriter& writer) {
    while (!writer.done()) with_pages(tree, [&] { writer.step(); });
    for (const TreeWriter::NewPage& page : writer.output()) pages_[page.number] = page.bytes;
    return writer.output().size();
  }

  Page at(PageRef ref) const { return decode_page(pages_.at(ref.number), ref.checksum).value(); }

 private:
  std::map<std::uint32_t, std::array<std::byte, kBlock>> pages_;
};

}  // namespace fairdisk::store
