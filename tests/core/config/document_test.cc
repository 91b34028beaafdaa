#include "core/config/document.h"

#include <random>

#include "tests/core/config/refusal.h"

namespace fairdisk::config {
namespace {

TEST_CASE("a byte-order mark and CRLF make no difference") {
  for (const char* saved : {"\n\nkey = 'caf\u00e9'\n", "\ufeff# a\r\n\r\nkey = 'caf\u00e9'\r\n"}) {
    const Node node = parse_document(saved, "f").at(0);
    CHECK(node.line == 3);
    CHECK(std::get<std::string>(node.value) == "caf\u00e9");
  }
  check_refused([] { parse_document("\ufeffsize = 1G\r\n", "f"); },
                "f:1: cannot read `size = 1G`; write numbers");
}

TEST_CASE("another encoding, or another line end, is refused with its remedy") {
  for (const char* saved : {"\n# caf\xe9\n", "key = 'caf\xe9'", "# caf\xe9", "\xff\xfe"}) {
    check_refused([&] { parse_document(saved, "f"); }, "f: this is not UTF-8 text; save the file as UTF-8");
  }
  check_refused([] { parse_document("a = 1\rb = 2\r", "f"); }, "save the file with LF or CRLF line ends");
}

TEST_CASE("any string that we spell is read back as it was") {
  const std::vector<std::string> pieces{"a", " = ", "\"", "'", "\\", "\n", "\t", "\x7f", "#", "\u00e9"};
  std::mt19937 random(1);
  for (int round = 0; round < 500; ++round) {
    std::string text;
    for (int count = round % 6; count > 0; --count) text += pieces[random() % pieces.size()];
    CHECK(std::get<std::string>(parse_document("key = " + toml_string(text), "f").at(0).value) == text);
  }
  CHECK(toml_string("10GiB") == "\"10GiB\"");
}

TEST_CASE("a name is quoted only where it must be") {
  CHECK(toml_key("db-1_a") == "db-1_a");
  CHECK(toml_key("db.1") == "\"db.1\"");
}

}  // namespace
}  // namespace fairdisk::config
