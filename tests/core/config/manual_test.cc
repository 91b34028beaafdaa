// docs/config.md must keep up with the table of keys.

#include <doctest/doctest.h>

#include <fstream>
#include <sstream>

#include "core/config/keys.h"

namespace fairdisk::config {
namespace {

std::string manual(const std::string& page = "config.md") {
  std::stringstream text;
  text << std::ifstream(DOCS + page).rdbuf();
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
  Group group;
  check_rows(section_of(group), "groups.NAME.");
  Disk disk;
  check_rows(section_of(disk), "disks.NAME.");
}

void check_examples(const std::string& page, const std::string& preamble) {
  constexpr std::string_view kFence = "```toml\n";
  const std::string text = manual(page);
  REQUIRE(text.find(kFence) != std::string::npos);
  for (auto at = text.find(kFence); at != std::string::npos; at = text.find(kFence, at)) {
    at += kFence.size();
    CHECK_NOTHROW(parse(preamble + text.substr(at, text.find("```", at) - at), page));
  }
}

TEST_CASE("every example in the manual is a valid config, or a part of one") {
  check_examples("config.md", "");
  check_examples("guarantees.md", "device.path = 'pool'\n");
  check_examples("cost-models.md", "device.path = 'pool'\n");
}

}  // namespace
}  // namespace fairdisk::config
