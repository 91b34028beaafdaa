// A tenant may ask for any bytes, but the device takes whole sectors, and parts of a disk may not have
// been scrubbed. So a command is carried out as a row of steps, of which there is nearly always just one.
// Nothing here does IO.
//
// A write of bytes 100 to 9000, with sectors of 4096:
//   fetch 0+4096, patch 0+4096, write 4096+4096, fetch 8192+4096, patch 8192+4096
#pragma once

#include <cstdint>

#include "core/base/sizes.h"
#include "core/control/request.h"
#include "core/engine/scrub/scrub_map.h"

namespace fairdisk::engine {

// The most zeros that one step writes.
inline constexpr std::uint64_t kZeroBufferSize = store::kGranule;

// What a tenant asks for.
struct Command {
  control::Op op = control::Op::read;
  bool fua = false;
  std::uint64_t offset = 0;
  std::uint64_t length = 0;
  bool no_hole = false;  // of a zero: the device is to keep the space
  bool status = false;   // of a read: its data is a channel::BlockStatus

  std::uint64_t end() const { return offset + length; }
  bool modifies() const { return op != control::Op::read && op != control::Op::flush; }
};

// 0 if the command fits a disk of this size, and otherwise the errno that NBD prescribes.
int refusal(const Command& command, std::uint64_t disk_size);

// Whether the command takes a read-modify-write.
bool patches_sectors(const Command& command, std::uint64_t sector_size);

struct Capabilities {
  std::uint64_t sector_size = 0;
  bool can_trim = false;
  bool can_zero = false;  // without writing zeros
};

struct Step {
  enum class Kind : std::uint8_t {
    done,
    blank,  // not scrubbed, so it reads as zeros already and the device is not asked
    scrub,  // the granule must be made clean first
    read,
    write,
    fetch,  // read a sector of which a part is to change
    patch,  // change that part, and write the sector back
    write_zeros,
    zero,
    trim,
    flush,
    commit,  // of a map's log; only a job adds this one
  };

  Kind kind = Kind::done;
  std::uint64_t offset = 0;  // on the disk; whole sectors for all that goes to the device
  std::uint64_t length = 0;

  std::uint64_t end() const { return offset + length; }
};

// How far a command has come.
class Progress {
 public:
  Progress() = default;
  Progress(const Command& command, const Capabilities& device);

  // Asked again without advance(), it decides afresh.
  Step next(const Capabilities& device, const ScrubMap& scrub) const;
  void advance(const Step& taken);

 private:
  Step next_change(const Capabilities& device, std::uint64_t limit) const;

  control::Op op_ = control::Op::read;
  std::uint64_t position_ = 0;
  std::uint64_t end_ = 0;
  bool fetched_ = false;
  bool flush_due_ = false;
};

}  // namespace fairdisk::engine
