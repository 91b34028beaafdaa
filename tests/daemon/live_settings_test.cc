#include "daemon/settings/live_settings.h"

#include <doctest/doctest.h>
#include <fmt/core.h>

#include "daemon/settings/merge.h"

namespace fairdisk::daemon {
namespace {

using doctest::Contains;

// A file and a label, with no pool. Each step returns what is then in force, as NAME<PARENT:WEIGHT/MiB.
class Live {
 public:
  std::string read(const std::string& tables) {
    config::Config file = config::parse("device.path = 'pool'\n" + tables, "t.toml");
    std::string tree = commit(file, label);
    file_ = std::move(file);
    return tree;
  }

  template <typename Record, typename... Arguments>
  std::string edit(Record record, const Arguments&... arguments) {
    store::Label edited = label;
    record(edited, file_, arguments...);
    return commit(file_, edited);
  }
  std::string create(const std::string& name, const Keys& keys) { return edit(record_creation, name, keys); }
  std::string set(const std::string& name, const Keys& keys) {
    return edit(record_disk_edit, name, Edit{keys});
  }
  std::string set_group(const std::string& name, const Keys& keys) {
    return edit(record_group_edit, name, Edit{keys});
  }
  std::string remove(const std::string& name) { return edit(record_removal, name); }

  store::Label label = store::new_label(64 * kMiB);
  std::string remarks;

 private:
  std::string commit(const config::Config& file, store::Label next) {
    const Merged merged = merge(file, next);
    store::place_disks(next, merged.change.disks);
    next.groups = merged.change.groups.value_or(next.groups);
    label = store::decode_label(store::encode_label(next)).label;
    remarks.clear();
    for (const std::string& remark : merged.remarks) remarks += remark;

    std::string tree;
    for (const auto& group : merged.config.groups)
      tree += fmt::format("{}<{}:{} ", group.name, group.parent, group.weight);
    for (const auto& disk : merged.config.disks) {
      tree += fmt::format("{}<{}:{}/{} ", disk.name, disk.group, disk.weight, disk.size / kMiB);
    }
    return tree;
  }

  config::Config file_;
};

const std::string kOne = "disks.a = { size = '1MiB', weight = 5 }\n";

TEST_CASE_FIXTURE(Live,
                  "a live change outlasts the file, however that is spelled and whatever else changes") {
  read(kOne);
  CHECK(set("a", {{"weight", "9"}}) == "a<:9/1 ");
  CHECK(read(kOne) == "a<:9/1 ");
  CHECK(read("[disks.a]\nweight = 0x5\nsize = '2048KiB'") == "a<:9/2 ");
  CHECK(remarks.empty());
}

TEST_CASE_FIXTURE(Live, "a later change to the key in the file wins, for good") {
  read(kOne);
  set("a", {{"weight", "9"}});
  SUBCASE("another value") { CHECK(read("disks.a = { size = '1MiB', weight = 6 }") == "a<:6/1 "); }
  SUBCASE("taken out") { CHECK(read("disks.a.size = '1MiB'") == "a<:100/1 "); }
  CHECK(remarks.c_str() == Contains("weight=9 has lapsed"));
  CHECK(read(kOne) == "a<:5/1 ");
}

TEST_CASE_FIXTURE(Live, "writing a key's default into the file counts as a change") {
  read("groups.g = {}");
  CHECK(set_group("g", {{"weight", "9"}}) == "g<:9 ");
  CHECK(read("groups.g.weight = 100") == "g<:100 ");
}

TEST_CASE_FIXTURE(Live, "an empty value is the default, whatever the file says") {
  read("groups.g = {}\ndisks.a = { size = '1MiB', weight = 5, group = 'g' }");
  CHECK(set("a", {{"weight", ""}, {"group", ""}}) == "g<:100 a<:100/1 ");
  CHECK_THROWS_WITH(set("a", {{"size", ""}}), Contains("needs a size"));
}

TEST_CASE_FIXTURE(Live, "a disk that was grown live suits the unchanged file, and still cannot shrink") {
  read(kOne);
  set("a", {{"size", "4MiB"}});
  CHECK(read(kOne) == "a<:5/4 ");
  CHECK_THROWS_WITH(set("a", {{"size", "1MiB"}}), Contains("cannot shrink"));
  CHECK_THROWS_WITH(read("disks.a.size = '2MiB'"), Contains("t.toml:2: disks.a.size"));
  CHECK(read("disks.a.size = '6MiB'") == "a<:100/6 ");
}

TEST_CASE_FIXTURE(Live, "a disk that was created live needs no file, until the file takes it over") {
  read("");
  CHECK(create("a", {{"size", "1MiB"}, {"weight", "9"}}) == "a<:9/1 ");
  CHECK(read("") == "a<:9/1 ");
  CHECK(read("disks.a.size = '2MiB'") == "a<:9/2 ");
  CHECK(read("").empty());
  CHECK(label.find("a") != nullptr);
}

TEST_CASE_FIXTURE(Live, "a disk that comes back to the file has its live changes still") {
  read(kOne);
  set("a", {{"size", "4MiB"}, {"weight", "9"}});
  CHECK(read("").empty());
  CHECK(read(kOne) == "a<:9/4 ");
}

TEST_CASE_FIXTURE(Live, "a removed disk that the file lists stays away until somebody asks for it again") {
  read(kOne);
  CHECK(remove("a").empty());
  CHECK(read(kOne).empty());
  CHECK(label.disks.empty());
  SUBCASE("by changing its table") { CHECK(read("disks.a.size = '1MiB'") == "a<:100/1 "); }
  SUBCASE("by taking it out and putting it back") {
    read("");
    CHECK(read(kOne) == "a<:5/1 ");
  }
  SUBCASE("by creating it") { CHECK(create("a", {{"size", "3MiB"}}) == "a<:5/3 "); }
  CHECK(label.groups.empty());
}

TEST_CASE_FIXTURE(Live, "what was put into a group leaves it when the group leaves the file") {
  read("groups = { g = {}, h = {} }");
  create("a", {{"size", "1MiB"}, {"group", "g"}});
  set_group("g", {{"weight", "9"}});
  set_group("h", {{"parent", "g"}});
  CHECK(read("groups.h = {}") == "h<:100 a<:100/1 ");
  CHECK(remarks.c_str() == Contains("that group has left the file"));
  CHECK(read("groups = { g = {}, h = {} }") == "g<:100 h<:100 a<:100/1 ");
}

TEST_CASE_FIXTURE(Live, "a circle is refused live, and one that the file closes undoes the live part") {
  read("groups = { g = {}, h = {} }");
  CHECK(set_group("g", {{"parent", "h"}}) == "h<:100 g<h:100 ");
  CHECK_THROWS_WITH(set_group("h", {{"parent", "g"}}), Contains("inside itself"));
  CHECK_THROWS_WITH(set_group("h", {{"parent", "h"}}), Contains("inside itself"));
  CHECK(read("groups = { g = {}, h = { parent = 'g' } }") == "g<:100 h<g:100 ");
  CHECK(remarks.c_str() == Contains("circle"));
}

TEST_CASE_FIXTURE(Live, "a name belongs to one disk or group") {
  read("groups.g = {}\n" + kOne);
  create("b", {{"size", "1MiB"}});
  for (const char* name : {"g", "a", "b"})
    CHECK_THROWS_WITH(create(name, {{"size", "2MiB"}}), Contains("already"));
  CHECK_THROWS_WITH(read("groups.b = {}"), Contains("same name"));
}

TEST_CASE_FIXTURE(Live, "the pool's own keys cannot be set") {
  read(kOne);
  for (const char* key : {"file.weight", "live.created", "note.fs", ""}) {
    CHECK_THROWS_AS(set("a", {{key, "1"}}), UsageError);
  }
}

TEST_CASE_FIXTURE(Live, "a stored key that this version lacks is told of, and kept") {
  read(kOne);
  label.disks.front().settings["colour"] = "red";
  CHECK(set("a", {{"weight", "9"}}) == "a<:9/1 ");
  CHECK(remarks.c_str() == Contains("colour"));
  CHECK(label.disks.front().settings.contains("colour"));
}

}  // namespace
}  // namespace fairdisk::daemon
