#pragma once

#include <cstdint>
#include <filesystem>
#include <memory>
#include <optional>

#include "core/store/pool.h"

// From a path to a pool, without ever formatting a device that holds something by mistake.
namespace fairdisk::store {

// The config's [device] table.
struct PoolSpec {
  std::filesystem::path path;
  std::optional<std::uint64_t> size;  // to which a file is made, or grown
  std::optional<Uuid> uuid;           // open only this pool, and never make one
  std::filesystem::path losses;       // the LossRecord's directory, if there is one
};

// What a device of this size is to grow to, if at all. Throws if the host lacks the room.
std::uint64_t size_to_be(const PoolSpec& spec, const DeviceTraits& device, std::uint64_t size);

// Opens the pool. If there is none, creates a missing file and formats a blank device.
std::unique_ptr<Pool> open_pool(const PoolSpec& spec);

// Makes an empty pool. A device that holds a pool or is not blank is refused, unless `force` is set.
// One that is in use is always refused.
std::unique_ptr<Pool> init_pool(const PoolSpec& spec, bool force);

struct Survey {
  enum class Found { kNothing, kBlankDevice, kPool };

  Found found = Found::kNothing;
  Label label;  // as open_pool would leave it; for check_fit. Its UUID means something only for kPool.
};

// Tells what open_pool would do, and throws its refusals, except that the device is in use.
// Writes nothing and takes no lock, so it works beside a daemon.
Survey survey_pool(const PoolSpec& spec);

}  // namespace fairdisk::store
