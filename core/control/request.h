#pragma once

#include <boost/intrusive/list_hook.hpp>
#include <cstdint>
#include <optional>

#include "core/control/units.h"

namespace fairdisk::control {

// A disk or a group. Ids are small and dense, and that of a removed node is used again.
using NodeId = std::uint32_t;
inline constexpr NodeId kRoot = 0;

// `trim` and `zero` are commands that carry no data. Zeros that must be written out are a `write`.
// Channels carry these numbers between releases, so they must not change.
enum class Op : std::uint8_t { read, write, flush, trim, zero };

constexpr bool moves_data(Op op) { return op == Op::read || op == Op::write; }

// The kernel's nbd driver gives up on a request after 30 s.
inline constexpr Duration kMaxWait = std::chrono::seconds(20);

// Requests are cut only at multiples of this from their start, so aligned requests give aligned pieces.
inline constexpr Bytes kPieceUnit{std::uint64_t{64} * 1024};

// One demand on the device. The caller owns it, usually as a base of its own type, and keeps it in
// place from Dispatcher::enqueue until it is done().
struct Request {
  NodeId disk = kRoot;
  Op op = Op::read;
  bool fua = false;
  Bytes offset;  // on the disk
  Bytes length;

  // How long the disk's requests may wait before they run whatever the weights say. A front end that
  // has more requests queued out of our sight passes a matching fraction of kMaxWait.
  Duration max_wait = kMaxWait;

  // If this is a later step of a tenant's command: when that arrived. The step waits as if it had too.
  Instant since = kNever;

  // What caps on IOPS and bytes count: a tenant's read, write, trim or zero. Its first step carries this.
  struct Command {
    Op op = Op::read;
    Bytes length;
  };
  std::optional<Command> command;

  // No piece is at the device, and none is still to come.
  bool done() const { return !queued.is_linked() && pieces_in_flight == 0; }

  // The rest belongs to the dispatcher.
  boost::intrusive::list_member_hook<> queued;
  Instant arrived;
  DeviceTime cost;      // of the whole, FUA aside
  DeviceTime fua_cost;  // each piece pays this again
  Bytes issued;
  Bytes trim_piece;
  std::uint32_t pieces_in_flight = 0;
  bool sequential = false;
  bool held = false;
};

// A request, or a part of one, that is to go to the device now.
struct Piece {
  Request* request = nullptr;
  Bytes offset;  // on the disk
  Bytes length;
  DeviceTime cost;
  Instant issued;
  std::uint32_t turn = 0;  // counts the times that the device has been handed over
  DeviceTime seek;         // the part of the cost that is for moving a hard disk's head back to a stream

  DeviceTime work() const { return cost - seek; }  // what the tenant has of it
};

}  // namespace fairdisk::control
