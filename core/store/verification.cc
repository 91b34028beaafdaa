#include "core/store/verification.h"

#include <fmt/core.h>

#include <map>
#include <set>

#include "core/base/error.h"
#include "core/base/text.h"
#include "core/store/label_slots.h"
#include "core/store/map_reader.h"
#include "core/store/zero_map.h"

namespace fairdisk::store {
namespace {

// Throws the first thing that it finds wrong.
class MapVerifier {
 public:
  MapVerifier(const Device& device, const MapRecord& record)
      : record_(record),
        reader_(device, record),
        map_(cache_, record.checkpoint.root, reader_.read_log().replayed) {}

  void run() {
    if (const TreeRoot& root = record_.checkpoint.root; root.height > 0)
      check_subtree(root.page, root.height - 1);
    for (std::uint64_t from = 0;;) {
      const std::optional<std::uint64_t> group = read([&] { return map_.table().next_group(from); });
      if (!group) break;
      *group < kUsageGroups ? check_region(*group) : check_usage(*group);
      from = *group + 1;
    }
    if (!mapped_.empty()) fail("granule {} has mapped blocks that count as free", mapped_.begin()->first);
    if (found_ != map_.totals()) {
      fail("it has {} blocks and {} holes, and counts {} and {}", found_.used, found_.holes,
           map_.totals().used, map_.totals().holes);
    }
  }

 private:
  template <typename... Args>
  [[noreturn]] static void fail(fmt::format_string<Args...> format, Args&&... args) {
    throw Error(fmt::format(format, std::forward<Args>(args)...));
  }

  template <typename Step>
  auto read(Step step) -> decltype(step()) {
    return reader_.with_pages(map_.table().tree, step);
  }

  // Returns its first key.
  ItemKey check_subtree(PageRef ref, std::uint32_t level) {
    const Page page = reader_.read_page(ref);
    if (page.level != level || !pages_.insert(ref.number).second) fail("page {} is misplaced", ref.number);
    for (const Item& item : page.items) {
      const bool in_order = level > 0 ? check_subtree(PageRef::from(item.value), level - 1) == item.key
                                      : std::exchange(last_key_, item.key) < item.key && item.value != 0;
      if (!in_order) fail("page {} is out of order", ref.number);
    }
    return page.items.front().key;
  }

  void check_region(std::uint64_t index) {
    Items items;
    read([&] { map_.table().read(index, items); });
    if (!std::ranges::all_of(items, Region::is_well_formed)) fail("region {} has a malformed entry", index);
    Region region;
    region.load(index, items, kWholeRegion, false);
    std::map<Version, BlockSet> covered;
    for (const Region::Entry& entry : region.entries()) {
      if ((covered[entry.version] & entry.blocks).any()) fail("entries of region {} overlap", index);
      covered[entry.version] |= entry.blocks;
      if (entry.address == 0) {
        ++found_.holes;
      } else {
        note_mapped({entry.address, entry.blocks.count()});
      }
    }
  }

  void note_mapped(DeviceRun run) {
    if (!contains(record_.data, run.granule())) fail("block {} is outside its space", run.address);
    BlockSet& mapped = mapped_[run.granule()];
    if ((mapped & BlockSet(run.in_granule())).any()) fail("block {} is mapped twice", run.address);
    mapped |= BlockSet(run.in_granule());
    found_.used += run.count;
  }

  void check_usage(std::uint64_t number) {
    UsageGroup group;
    read([&] { group.load(map_.table(), number); });
    const std::uint64_t first = (number - kUsageGroups) * UsageGroup::kGranules;
    for (std::uint64_t granule = first; granule < first + UsageGroup::kGranules; ++granule) {
      const auto mapped = mapped_.extract(granule);
      const BlockSet found = mapped ? mapped.mapped() : BlockSet();
      if (const BlockSet used = group.used(granule); used != found) {
        fail("granule {} has {} blocks that have leaked, and {} that are mapped and count as free", granule,
             (used - found).count(), (found - used).count());
      }
    }
  }

  const MapRecord& record_;
  MapReader reader_;
  PageCache cache_;
  BlockMap map_;
  std::set<std::uint32_t> pages_;
  std::optional<ItemKey> last_key_;
  std::map<std::uint64_t, BlockSet> mapped_;  // by granule
  MapTotals found_;
};

// A commit that was cut short between the two leaves one of them outdated, which is no damage.
void verify_labels(const LabelSlots& slots, std::vector<std::string>& problems) {
  for (const LabelCopy& copy : slots.copies()) {
    if (copy.state == LabelCopy::State::kValid) continue;
    problems.push_back(fmt::format("the {} label is {}; the next start repairs it from the other",
                                   &copy == slots.copies().data() ? "first" : "second",
                                   copy.problem.empty() ? "missing" : "damaged (" + copy.problem + ")"));
  }
}

}  // namespace

std::vector<std::string> verify(const Device& device) try {
  const LabelSlots slots(device);
  if (slots.empty()) return {"it holds no pool: neither label is there"};
  const Label& label = slots.found();
  std::vector<std::string> problems;
  verify_labels(slots, problems);
  const ZeroMap zero_map(device, label);
  for (const std::string& damage : zero_map.damage(label)) problems.push_back("the zero map: " + damage);
  for (const MapRecord& map : label.maps) {
    try {
      MapVerifier(device, map).run();
    } catch (const Error& error) {
      problems.push_back(
          fmt::format("the map of disk \"{}\": {}", printable(label.name_of(map)), error.what()));
    }
  }
  return problems;
} catch (const Error& error) {
  return {error.what()};
}

}  // namespace fairdisk::store
