#pragma once

#include <cstdint>
#include <filesystem>
#include <stop_token>
#include <string_view>

#include "core/base/fd.h"

namespace fairdisk::attach {

// A connection that is ready for requests, with the simple replies that are all that the kernel knows.
struct NbdConnection {
  Fd socket;
  std::uint16_t flags = 0;  // the server's transmission flags: read-only, flush, FUA, trim, zero

  bool read_only() const;
};

NbdConnection nbd_handshake(const std::filesystem::path& socket, std::string_view export_name,
                            const std::stop_token& stop);

}  // namespace fairdisk::attach
