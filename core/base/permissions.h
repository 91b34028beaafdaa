#pragma once

#include <sys/stat.h>
#include <unistd.h>

namespace fairdisk {

// Who may open a socket or a file. By default, only this process's user.
struct Permissions {
  uid_t uid = ::geteuid();
  gid_t gid = ::getegid();
  mode_t mode = S_IRUSR | S_IWUSR;

  bool operator==(const Permissions&) const = default;
};

}  // namespace fairdisk
