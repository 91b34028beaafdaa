#include "nbd/direct/export_info.h"

#include <cerrno>

namespace fairdisk::nbd::direct {

// Multi-conn, as nothing is cached and a flush covers the whole device.
wire::Export ExportInfo::on_the_wire() const {
  constexpr std::uint16_t kAlways = wire::kHasFlags | wire::kSendFlush | wire::kMultiConn;
  constexpr std::uint16_t kWritable = kAlways | wire::kSendFua | wire::kSendTrim | wire::kSendZeroes;
  constexpr std::uint16_t kReadOnly = kAlways | wire::kReadOnly;
  return {size, writable ? kWritable : kReadOnly};
}

// A request with several faults gets the same error as from nbdkit, so the order matters.
int ExportInfo::refusal(const wire::Request& request) const {
  const std::uint16_t command = request.command;
  const std::uint64_t offset = request.offset;
  const std::uint64_t length = request.length;
  const bool stores = command == wire::kWrite || command == wire::kZeroes;
  const bool modifies = stores || command == wire::kTrim;

  if (modifies && !writable) return EPERM;
  const bool asks_status = command == wire::kBlockStatus && has_allocation;
  if (modifies || command == wire::kRead || asks_status) {
    if (length == 0 || offset > size || length > size - offset) return stores ? ENOSPC : EINVAL;
  } else if (command != wire::kFlush || offset != 0 || length != 0) {
    return EINVAL;
  }

  const int allowed = (writable ? wire::kFua : 0) | (command == wire::kZeroes ? wire::kNoHole : 0) |
                      (asks_status ? wire::kOneExtent : 0);
  if ((request.flags & ~allowed) != 0) return EINVAL;
  const bool moves_data = command == wire::kRead || command == wire::kWrite;
  return moves_data && length > wire::kMaxPayload ? ENOMEM : 0;
}

}  // namespace fairdisk::nbd::direct
