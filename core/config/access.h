// Who may use a disk, and how. See docs/access.md.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>

#include "core/base/permissions.h"
#include "core/base/tcp_address.h"

namespace fairdisk::config {

// A user or a group of the host. Names are looked up once, when the key is read.
struct Account {
  std::string name;        // as it was written, which may be a number
  std::optional<id_t> id;  // nothing if the host has no such name

  bool operator==(const Account&) const = default;
};

enum class Sharing : std::uint8_t { none, read, write };

struct Access {
  std::optional<Account> owner, group;
  std::optional<mode_t> mode;
  bool read_only = false;
  Sharing shared = Sharing::none;  // what others may do while the disk is held

  // With `tcp`, exactly one of the other three is set.
  std::optional<TcpAddress> tcp;
  std::optional<std::filesystem::path> tls_certificates, tls_psk;
  bool insecure_tcp = false;

  // For the disk's socket and its file, with the defaults filled in. `read_only` has no part in it.
  Permissions permissions() const;

  bool operator==(const Access&) const = default;
};

Account find_user(std::string_view text);
Account find_group(std::string_view text);

// Throws a UsageError unless the host has the account. `kind` is "user" or "group".
id_t id_of(const Account& account, std::string_view kind);

// From "0660", "660", "rw-rw----" or "ug=rw". Leave to execute means nothing here, and is dropped.
// Throws a UsageError that quotes the text.
mode_t parse_mode(std::string_view text);

}  // namespace fairdisk::config
