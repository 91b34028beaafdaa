// docs/config.md must keep up with the table of keys.

#include <doctest/doctest.h>

#include <fstream>
#include <sstream>

#include "core/config/keys.h"

namespace fairdisk::config {
namespace {

std::string manual() {
  std::stringstream text;
  text << std::ifstream(DOCS "config.md").rdbuf();
  return text.str();
}

void check_rows(const Section& section, const std::string& prefix) {
  for (const Key& key : section.keys) {
    const std::string row = "\n| `" + prefix + std::string(key.name) + "` |";
    CAPTURE(row);
    CHECK(manual().find(row) != std::string::npos);
  }
}

TEST_CASE("every key has a row in the manual") {
  Config config{.source = {.file = "tenants.toml"}};
  for (const Section& section : sections_of(config)) {
    check_rows(section, section.name.empty() ? "" : std::string(section.name) + ".");
  }
  GroupSettings group;
  check_rows(section_of(group), "groups.NAME.");
  DiskSettings disk;
  check_rows(section_of(disk), "disks.NAME.");
}

}  // namespace
}  // namespace fairdisk::config
