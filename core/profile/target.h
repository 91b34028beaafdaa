#pragma once

#include <cstdint>
#include <memory>
#include <span>

#include "core/control/request.h"
#include "core/store/device.h"
#include "core/store/extents.h"

namespace fairdisk::profile {

using control::Duration;
using control::Instant;
using control::Op;

// Offsets are the device's. They and lengths are multiples of 4 KiB.
struct Access {
  Op op = Op::read;
  std::uint64_t offset = 0;
  std::uint64_t length = 0;
  std::uint64_t tag = 0;  // the caller's
};

struct Completion {
  Access access;
  Instant issued;
  Instant ended;
};

// A device to take measurements on, with its clock. What is written is incompressible, and what is read
// is dropped. Tests put a modelled device in virtual time in its place.
class Target {
 public:
  virtual ~Target() = default;

  virtual Instant now() const = 0;
  virtual bool can_trim() const = 0;  // and zero; if not, neither may be submitted

  // Any number may be under way. They start with the next wait().
  virtual void submit(const Access& access) = 0;

  // Waits until something has completed or `until` has come; the result, which may be empty before then,
  // is valid up to the next call. Throws if the device has failed.
  virtual std::span<const Completion> wait(Instant until) = 0;
};

// The real device, on an io_uring of the calling thread. It throws rather than change a byte outside
// `writable`. Its destructor waits for what is under way.
std::unique_ptr<Target> open_target(const store::DeviceTraits& device, store::Extents writable);

}  // namespace fairdisk::profile
