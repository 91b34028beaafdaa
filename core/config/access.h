// Who may use a disk, and how. See docs/access.md.
#pragma once

#include <sys/types.h>

#include <filesystem>
#include <optional>
#include <string>
#include <string_view>

#include "core/base/permissions.h"
#include "core/base/tcp_address.h"

namespace fairdisk::config {

// A user or a group of the host. Names are looked up once, when the key is read.
struct Account {
  std::string name;  // as it was written, which may be a number
  id_t id = 0;

  bool operator==(const Account&) const = default;
};

struct Access {
  std::optional<Account> owner, group;
  std::optional<mode_t> mode;
  bool read_only = false;
  bool shared = false;  // others may write while the disk is attached

  // With `tcp`, exactly one of the other three is set.
  std::optional<TcpAddress> tcp;
  std::optional<std::filesystem::path> tls_certificates, tls_psk;
  bool insecure_tcp = false;

  // For the disk's socket and its file, with the defaults filled in. `read_only` has no part in it.
  Permissions permissions() const;

  bool operator==(const Access&) const = default;
};

// Each of these three throws a UsageError that quotes the text.

Account find_user(std::string_view text);
Account find_group(std::string_view text);

// From "0660", "660", "rw-rw----" or "ug=rw". Leave to execute means nothing here, and is dropped.
mode_t parse_mode(std::string_view text);

}  // namespace fairdisk::config
