#include "core/config/host_check.h"

#include <fmt/core.h>
#include <linux/capability.h>
#include <sys/syscall.h>

#include <array>
#include <sstream>

#include "core/config/small_file.h"
#include "core/config/wording.h"

namespace fairdisk::config {
namespace {

namespace fs = std::filesystem;

// 128 bits. One recorded handshake is enough to search for a shorter key.
constexpr std::size_t kFewestKeyDigits = 32;

bool may_give_files_away() {
  __user_cap_header_struct header{.version = _LINUX_CAPABILITY_VERSION_3};
  std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> sets{};
  return ::syscall(SYS_capget, &header, sets.data()) == 0 &&
         (sets[0].effective & CAP_TO_MASK(CAP_CHOWN)) != 0;
}

void check_owner(const Account& owner) {
  if (id_of(owner, "user") == ::geteuid() || may_give_files_away()) return;
  throw UsageError("only root can give a socket to another user; run as root, or use access_group");
}

void check_group(const Account& group) {
  const gid_t id = id_of(group, "group");
  if (id == ::getegid() || ::group_member(id) != 0 || may_give_files_away()) return;
  throw UsageError(fmt::format("this user is not in group {}; join it, or run as root", group.name));
}

// nbdkit reads it again for each connection, which a pipe does not allow.
std::string read_credentials(const fs::path& file, std::string_view kind) {
  std::error_code ignored;  // reading says what is wrong
  if (fs::is_other(file, ignored))
    throw UsageError(file.native() + " is not a regular file; name one that is");
  return read_small_file(file, kind);
}

// A group may read it, as Debian's ssl-cert does.
void check_secret(const fs::path& file) {
  if ((fs::status(file).permissions() & (fs::perms::others_read | fs::perms::others_write)) ==
      fs::perms::none)
    return;
  throw UsageError(fmt::format(
      "other users have access to the key in {0}; make a new one, and `chmod 600` it", file.native()));
}

bool is_key(std::string_view line) {
  const std::size_t colon = line.find(':');
  if (colon == 0 || colon == std::string_view::npos) return false;
  const std::string_view key = line.substr(colon + 1);
  return key.size() >= kFewestKeyDigits && key.size() % 2 == 0 &&
         key.find_first_not_of("0123456789abcdefABCDEF") == std::string_view::npos;
}

// The message never quotes the file, which is secret.
void check_keys(const fs::path& file) {
  const std::string text = read_credentials(file, "key file");
  if (text.starts_with("\ufeff") || text.find('\r') != std::string::npos) {
    throw UsageError(file.native() +
                     " has a byte-order mark or CRLF line ends, which nbdkit cannot read; remove them");
  }
  std::istringstream lines(text);
  bool any = false;
  std::string line;
  for (int number = 1; std::getline(lines, line); ++number) {
    if (line.empty() || line.starts_with('#')) continue;
    if (!is_key(line)) {
      throw UsageError(fmt::format("line {} of {} is not a key; write USER:KEY, with {} or more hex digits",
                                   number, file.native(), kFewestKeyDigits));
    }
    any = true;
  }
  if (!any) throw UsageError(fmt::format("{} has no keys; add one with psktool", file.native()));
  check_secret(file);
}

void check_certificates(const fs::path& directory) {
  for (const char* name : {"ca-cert.pem", "server-cert.pem", "server-key.pem"}) {
    if (read_credentials(directory / name, "certificate").find("-----BEGIN ") != std::string::npos) continue;
    throw UsageError(fmt::format("{} is not in PEM format; convert it", (directory / name).native()));
  }
  check_secret(directory / "server-key.pem");
}

template <typename Mistake>
void check_disk(const DiskSettings& disk, const Mistake& mistake) {
  const auto check = [&](const char* key, const auto& value, auto judge) {
    try {
      if (value) judge(*value);
    } catch (const UsageError& error) {
      throw mistake(fmt::format("disks.{}.{}", disk.name, key), error.what());
    }
  };
  check("owner", disk.access.owner, check_owner);
  check("access_group", disk.access.group, check_group);
  if (!disk.access.tcp) return;
  check("tls_psk", disk.access.tls_psk, check_keys);
  check("tls_certificates", disk.access.tls_certificates, check_certificates);
}

}  // namespace

void check_on_host(const DiskSettings& disk) {
  check_disk(disk,
             [](const std::string& key, const char* problem) { return UsageError(key + ": " + problem); });
}

void check_on_host(const Config& config, const DiskSettings& disk) {
  check_disk(
      disk, [&](const std::string& key, const char* problem) { return config.source.mistake(key, problem); });
}

std::set<std::string> secrets_of(const Access& access) try {
  if (!access.tcp || access.insecure_tcp) return {};
  if (access.tls_certificates)
    return {read_credentials(*access.tls_certificates / "ca-cert.pem", "certificate")};
  std::set<std::string> keys;
  std::istringstream lines(read_credentials(access.tls_psk.value(), "key file"));
  for (std::string line; std::getline(lines, line);) {
    if (is_key(line)) keys.insert(lower_case(line.substr(line.find(':') + 1)));
  }
  return keys;
} catch (const UsageError&) {
  return {};  // then nobody gets in
}

}  // namespace fairdisk::config
