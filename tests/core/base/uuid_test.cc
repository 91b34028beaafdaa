#include "core/base/uuid.h"

#include <doctest/doctest.h>

namespace fairdisk {
namespace {

TEST_CASE("a UUID is new each time, and parses back from its text") {
  const Uuid id = Uuid::random();
  CHECK(id != Uuid::random());
  CHECK(Uuid::parse(id.text()) == id);
}

TEST_CASE("what is not exactly a UUID does not parse") {
  const std::string text = Uuid::random().text();
  for (const std::string& bad : {std::string(), text.substr(1), text + "0", "g" + text.substr(1)}) {
    CAPTURE(bad);
    CHECK(!Uuid::parse(bad).has_value());
  }
}

}  // namespace
}  // namespace fairdisk
