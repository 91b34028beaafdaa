#include "core/config/access.h"

#include <fmt/core.h>
#include <grp.h>
#include <pwd.h>

#include <algorithm>
#include <charconv>
#include <vector>

#include "core/base/error.h"
#include "core/base/sizes.h"
#include "core/config/wording.h"

namespace fairdisk::config {
namespace {

constexpr mode_t kOwner = S_IRUSR | S_IWUSR;
constexpr mode_t kGroup = S_IRGRP | S_IWGRP;
constexpr mode_t kOthers = S_IROTH | S_IWOTH;

std::optional<unsigned> whole_number(std::string_view text, int base) {
  unsigned number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number, base);
  return error == std::errc() && end == text.end() ? std::optional(number) : std::nullopt;
}

// A number needs no entry: a container's users often have none on the host.
template <typename Entry, typename Lookup>
Account find_account(std::string_view text, Lookup lookup, id_t Entry::* id) {
  const std::string name(text);
  constexpr auto kLeaveUnchanged = static_cast<id_t>(-1);  // to chown()
  if (const auto number = whole_number(text, 10); number && number != kLeaveUnchanged) return {name, *number};

  Entry entry{};
  Entry* found = nullptr;
  std::vector<char> strings(kKiB);
  while (lookup(name.c_str(), &entry, strings.data(), strings.size(), &found) == ERANGE) {
    strings.resize(2 * strings.size());
  }
  if (found != nullptr && name.find('\0') == std::string::npos) return {name, entry.*id};
  return {name, std::nullopt};
}

std::optional<mode_t> octal_mode(std::string_view text) {
  if (text.starts_with("0o")) text.remove_prefix(2);
  const auto mode = whole_number(text, 8);
  return text.size() >= 3 && mode <= ACCESSPERMS ? mode : std::nullopt;
}

// As ls prints it.
std::optional<mode_t> listed_mode(std::string_view text) {
  constexpr std::string_view kAll = "rwxrwxrwx";
  if (text.size() == kAll.size() + 1 && (text[0] == '-' || text[0] == 's')) text.remove_prefix(1);
  if (text.size() != kAll.size()) return std::nullopt;
  mode_t mode = 0;
  for (std::size_t i = 0; i < kAll.size(); ++i) {
    if (text[i] != kAll[i] && text[i] != '-') return std::nullopt;
    mode = mode << 1 | (text[i] == '-' ? 0 : 1);
  }
  return mode;
}

// As chmod takes it, applied to a private file.
std::optional<mode_t> symbolic_mode(std::string_view text) {
  mode_t mode = kOwner;
  for (;;) {
    const std::string_view clause = text.substr(0, text.find(','));
    const std::size_t sign = clause.find_first_not_of("ugoa");
    if (sign == 0 || sign == std::string_view::npos || sign != clause.find_first_of("=+-") ||
        clause.find_first_not_of("rwx", sign + 1) != std::string_view::npos) {
      return std::nullopt;
    }
    const auto bits = [&](const char* letters, mode_t value) {
      return clause.find_first_of(letters) != std::string_view::npos ? value : 0;
    };
    const mode_t who = bits("ua", kOwner) | bits("ga", kGroup) | bits("oa", kOthers);
    const mode_t what = who & (bits("r", 0444) | bits("w", 0222));
    if (clause[sign] == '=') mode &= ~who;
    mode = clause[sign] == '-' ? mode & ~what : mode | what;
    if (clause.size() == text.size()) return mode;
    text.remove_prefix(clause.size() + 1);
  }
}

}  // namespace

Permissions Access::permissions() const {
  Permissions result{.mode = mode.value_or(group ? kOwner | kGroup : kOwner)};
  if (owner) result.uid = id_of(*owner, "user");
  if (group) result.gid = id_of(*group, "group");
  return result;
}

Account find_user(std::string_view text) { return find_account(text, ::getpwnam_r, &passwd::pw_uid); }

Account find_group(std::string_view text) { return find_account(text, ::getgrnam_r, &group::gr_gid); }

id_t id_of(const Account& account, std::string_view kind) {
  if (account.id) return *account.id;
  throw UsageError(
      fmt::format("this host has no {} {}; give one that it has, or a number", kind, quote(account.name)));
}

mode_t parse_mode(std::string_view text) {
  for (const auto form : {octal_mode, listed_mode, symbolic_mode}) {
    if (const auto mode = form(trim_blanks(text))) return *mode & (kOwner | kGroup | kOthers);
  }
  throw UsageError(quote(text) + R"( is not a mode; write it as in "0660", "rw-rw----" or "ug=rw")");
}

}  // namespace fairdisk::config
