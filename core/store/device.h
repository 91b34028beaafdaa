#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <memory>
#include <optional>
#include <span>

#include "core/ordering/loss_record.h"

namespace fairdisk::store {

// The largest sector that is supported. IO that is aligned to this suits every device.
inline constexpr std::uint32_t kMaxSectorSize = 4096;

// What someone who does their own IO on a device needs to know.
struct DeviceTraits {
  std::filesystem::path path;
  int fd = -1;
  bool is_block = false;
  bool direct = false;              // opened O_DIRECT; if not, the page cache hides the device's speed
  std::uint32_t sector_size = 512;  // offsets, lengths and buffers must be multiples of this
  bool writes_block = false;        // io_uring would wait in a write, without Ring::offload_writes

  // Modes for fallocate(2) on whole sectors. Both keep a file's space allocated. Without a trim mode,
  // a trim does nothing. Without a zero mode, or when it fails with EOPNOTSUPP, zeros must be written.
  std::optional<int> trim_mode;
  std::optional<int> zero_mode;
  bool discards = false;  // a block device without a trim mode that takes BLKDISCARD, as most SATA SSDs

  // A file, but not one that stands for a device.
  bool can_grow() const { return !is_block && !writes_block; }
};

// A file or block device, with the blocking IO that metadata needs. Offsets, lengths and buffers are
// multiples of the sector size. Failures throw. Tests put a device with a volatile cache in its place.
class Device {
 public:
  virtual ~Device() = default;

  virtual const DeviceTraits& traits() const = 0;
  virtual std::uint64_t size() const = 0;  // in bytes, as of now

  virtual void read(std::uint64_t offset, std::span<std::byte> into) const = 0;
  virtual void write(std::uint64_t offset, std::span<const std::byte> from) = 0;
  virtual void flush() = 0;

  // Fills in the traits' modes by trying them on the kMaxSectorSize bytes at `offset`, which are lost.
  virtual void probe_zeroing(std::uint64_t offset) = 0;

  // Reserves a range's space, and zeroes as much of it as can be without writing zeros, from its start.
  // Returns how many bytes that is. A block device, where this can be slow, stops at `deadline`.
  using Deadline = std::chrono::steady_clock::time_point;
  virtual std::uint64_t claim(std::uint64_t offset, std::uint64_t length, Deadline deadline) = 0;

  // These are about a file's space in its file system, and do nothing on a block device.
  virtual void reserve(std::uint64_t /*offset*/, std::uint64_t /*length*/) {}  // keeps the contents
  virtual void unreserve(std::uint64_t /*offset*/, std::uint64_t /*length*/) noexcept {}  // may lose them
  virtual void extend(std::uint64_t /*size*/) {}  // with its space; a failure changes nothing

  // Waits for another thread's IO. A simulated device runs that meanwhile.
  virtual void sleep(const std::atomic<std::uint32_t>& word, std::uint32_t seen) { word.wait(seen); }

  void write_zeros(std::uint64_t offset, std::uint64_t length);
};

// A killed engine's requests keep its lock until they have landed, which takes a busy disk a moment.
inline constexpr std::chrono::milliseconds kLockTimeout{5000};

// Opens a device for writing and locks it. If it is still in use after `timeout`, says by whom.
std::unique_ptr<Device> open_device(const std::filesystem::path& path,
                                    std::chrono::milliseconds timeout = kLockTimeout);

// The same device, with its writes and flushes ordered among the engine's by an ordering::PoolFlush.
std::unique_ptr<Device> order_flushes(std::unique_ptr<Device> device, ordering::LossRecord& losses);

// Opens a device for reading, without a lock.
std::unique_ptr<const Device> peek_at_device(const std::filesystem::path& path);

}  // namespace fairdisk::store
