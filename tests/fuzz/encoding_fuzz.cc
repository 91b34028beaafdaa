// Text files in any encoding.
#include <cassert>

#include "core/config/encoding.h"
#include "tests/fuzz/target.h"

namespace fairdisk::fuzz {
namespace {

// ASCII as Windows saves it: with CRLF, and a mark before characters of `width` bytes.
std::string saved(std::string_view text, std::string_view mark, std::size_t width, bool big_endian) {
  std::string bytes(mark);
  const auto put = [&](char c) {
    bytes.append(width, '\0');
    bytes[bytes.size() - (big_endian ? 1 : width)] = c;
  };
  for (const char c : text) {
    if (c == '\n') put('\r');
    put(c);
  }
  return bytes;
}

std::vector<std::string> all_savings(std::string_view text) {
  using namespace std::string_view_literals;
  return {saved(text, "", 1, false),
          saved(text, "\xef\xbb\xbf", 1, false),
          saved(text, "", 2, false),
          saved(text, "\xff\xfe", 2, false),
          saved(text, "", 2, true),
          saved(text, "\xfe\xff", 2, true),
          saved(text, "\xff\xfe\0\0"sv, 4, false),
          saved(text, "\0\0\xfe\xff"sv, 4, true)};
}

}  // namespace

void check(std::string_view bytes) {
  auto text = attempt(config::decode_text, bytes, "file");
  if (!text) return;
  assert(text->find('\r') == std::string::npos && text->find('\0') == std::string::npos);
  assert(config::decode_text(*text, "file") == *text);

  std::erase_if(*text, [](char c) { return (c & 0x80) != 0; });
  for (const std::string& saving : all_savings(*text)) assert(config::decode_text(saving, "file") == *text);
}

std::vector<std::string> seeds() {
  std::vector<std::string> all = all_savings("[device]\npath = \"pool\"\n");
  all.emplace_back("# gr\u00f6\u00dfe \U0001f4be\r\r\n");
  all.emplace_back("\xff\xfe\x3d\xd8\xbe\xdc");
  return all;
}

}  // namespace fairdisk::fuzz
