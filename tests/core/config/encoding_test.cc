#include "core/config/encoding.h"

#include "tests/core/config/refusal.h"

namespace fairdisk::config {
namespace {

constexpr std::string_view kClean = "# caf\u00e9\nkey = 1\n";

std::string widened(std::u16string_view text, std::size_t width, bool big_endian) {
  std::string bytes;
  for (const std::uint32_t c : text) {
    for (std::size_t i = 0; i < width; ++i)
      bytes += static_cast<char>(c >> 8 * (big_endian ? width - 1 - i : i));
  }
  return bytes;
}

TEST_CASE("byte-order marks and line ends make no difference") {
  for (const char* saved : {"\ufeff# caf\u00e9\nkey = 1\n", "# caf\u00e9\r\nkey = 1\r\n",
                            "# caf\u00e9\rkey = 1\n", "# caf\u00e9\r\r\nkey = 1\r\r\n"}) {
    CHECK(decode_text(saved, "f") == kClean);
  }
}

TEST_CASE("UTF-16 and UTF-32 are read in either byte order, with or without a mark") {
  for (const auto* text : {u"\ufeff# caf\u00e9\r\nkey = 1\r\n", u"# caf\u00e9\nkey = 1\n"}) {
    for (const std::size_t width : {2, 4}) {
      CHECK(decode_text(widened(text, width, false), "f") == kClean);
      CHECK(decode_text(widened(text, width, true), "f") == kClean);
    }
  }
}

TEST_CASE("an encoding that would have to be guessed is refused, with its line") {
  check_refused([] { decode_text("\n# caf\xe9\n", "f"); },
                "f:2: byte 0xe9 is not valid UTF-8; save the file as");
  check_refused([] { decode_text(widened(u"a\nb", 2, false) + "c", "f"); },
                "f:2: byte 0x63 is not valid UTF-16LE");
  check_refused([] { decode_text(std::string(512, '\0'), "f"); }, "f: this is not a text file");
}

}  // namespace
}  // namespace fairdisk::config
