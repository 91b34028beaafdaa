#include "core/config/encoding.h"

#include <fmt/core.h>
#include <iconv.h>

#include <algorithm>
#include <cstdint>
#include <memory>

#include "core/base/error.h"

namespace fairdisk::config {
namespace {

constexpr std::string_view kUtf8Mark = "\xef\xbb\xbf";

// By the byte-order mark or, failing that, by where the zero bytes of the first character lie: a
// config starts with an ASCII one.
const char* encoding_of(std::string_view bytes) {
  const auto zero_at = [&](std::size_t i) { return i < bytes.size() && bytes[i] == '\0'; };
  if (zero_at(0) && zero_at(1)) return "UTF-32BE";
  if (zero_at(2) && zero_at(3)) return "UTF-32LE";
  if (bytes.starts_with("\xfe\xff") || zero_at(0)) return "UTF-16BE";
  if (bytes.starts_with("\xff\xfe") || zero_at(1)) return "UTF-16LE";
  return "UTF-8";
}

// Converts up to the first invalid character, and leaves the rest in `bytes`.
std::string take_as_utf8(std::string_view& bytes, const char* encoding) {
  iconv_t opened = ::iconv_open("UTF-8", encoding);
  if (reinterpret_cast<std::intptr_t>(opened) == -1)
    throw SystemError(fmt::format("cannot read {}", encoding));
  const std::unique_ptr<void, int (*)(iconv_t)> converter(opened, ::iconv_close);

  std::string text(2 * bytes.size(), '\0');  // no character grows by more than half
  char* in = const_cast<char*>(bytes.data());
  char* out = text.data();
  std::size_t in_left = bytes.size();
  std::size_t out_left = text.size();
  ::iconv(converter.get(), &in, &in_left, &out, &out_left);
  bytes.remove_prefix(bytes.size() - in_left);
  text.resize(text.size() - out_left);
  return text;
}

// CRLF, a lone CR, and the CR CR LF of a file that was converted twice all end one line.
std::string with_plain_line_ends(std::string_view text) {
  std::string result;
  std::size_t returns = 0;
  for (const char c : text) {
    if (c == '\r') {
      ++returns;
      continue;
    }
    if (c != '\n') result.append(returns, '\n');
    returns = 0;
    result += c;
  }
  return result;
}

}  // namespace

std::string decode_text(std::string_view bytes, std::string_view file) {
  const char* encoding = encoding_of(bytes);
  std::string text = with_plain_line_ends(take_as_utf8(bytes, encoding));
  if (text.find('\0') != std::string::npos) {
    throw UsageError(fmt::format("{}: this is not a text file; give the path of a TOML config", file));
  }
  if (!bytes.empty()) {
    throw UsageError(fmt::format("{}:{}: byte 0x{:02x} is not valid {}; save the file as UTF-8", file,
                                 std::ranges::count(text, '\n') + 1,
                                 static_cast<unsigned char>(bytes.front()), encoding));
  }
  std::size_t start = 0;
  while (std::string_view(text).substr(start).starts_with(kUtf8Mark)) start += kUtf8Mark.size();
  return text.substr(start);
}

}  // namespace fairdisk::config
