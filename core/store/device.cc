#include "core/store/device.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include <algorithm>
#include <functional>
#include <tuple>

#include "core/base/error.h"
#include "core/base/fd.h"
#include "core/base/mapping.h"
#include "core/base/sizes.h"
#include "core/ordering/pool_flush.h"
#include "core/store/device_file.h"

namespace fairdisk::store {
namespace {

constexpr std::uint32_t kMinSectorSize = 512;
constexpr int kZeroRange = FALLOC_FL_ZERO_RANGE | FALLOC_FL_KEEP_SIZE;
constexpr int kPunchHole = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;

// Small enough that a device which zeroes no faster than it writes overruns a deadline only briefly.
constexpr std::uint64_t kZeroingStep = 32 * kMiB;

class SystemDevice final : public Device {
 public:
  SystemDevice(const std::filesystem::path& path, Fd fd) : fd_(std::move(fd)), traits_{path, fd_.get()} {
    struct statx status{};
    if (::statx(fd_.get(), "", AT_EMPTY_PATH, STATX_TYPE | STATX_DIOALIGN, &status) != 0) fail("examine");
    traits_.is_block = S_ISBLK(status.stx_mode);
    traits_.writes_block = !traits_.is_block && is_on_fuse();
    if (!set_direct(true)) return;

    const std::uint32_t sector_size = traits_.is_block ? block_sector_size() : file_sector_size(status);
    traits_.direct = sector_size != 0 && sector_size <= kMaxSectorSize;
    if (traits_.direct) {
      traits_.sector_size = std::max(sector_size, kMinSectorSize);
    } else if (!set_direct(false)) {
      fail("turn off O_DIRECT on");
    }
  }

  const DeviceTraits& traits() const override { return traits_; }

  // Not lseek, which can wait for the inode's lock, and so for a stalled flush or trim.
  std::uint64_t size() const override {
    if (traits_.is_block) {
      std::uint64_t bytes = 0;
      if (::ioctl(fd_.get(), BLKGETSIZE64, &bytes) != 0) fail("get the size of");
      return bytes;
    }
    struct statx status{};
    if (::statx(fd_.get(), "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_SIZE, &status) != 0) {
      fail("get the size of");
    }
    return status.stx_size;
  }

  void read(std::uint64_t offset, std::span<std::byte> into) const override {
    transfer("read", ::pread, offset, into);
  }

  void write(std::uint64_t offset, std::span<const std::byte> from) override {
    transfer("write to", ::pwrite, offset, from);
  }

  void flush() override {
    if (::fsync(fd_.get()) != 0) fail("flush");
  }

  // On a block device only a punch is sure to be offloaded: ZERO_RANGE falls back to writing zeros,
  // which the controller would not see. In a file a punch would give away reserved space.
  void probe_zeroing(std::uint64_t offset) override {
    const int mode = traits_.is_block ? kPunchHole : kZeroRange;
    if (allocate(fd_.get(), mode, offset, kMaxSectorSize) == 0) {
      traits_.trim_mode = traits_.zero_mode = mode;
    } else if (traits_.is_block) {
      traits_.discards = discard(fd_.get(), offset, kMaxSectorSize) == 0;
    }
  }

  void reserve(std::uint64_t offset, std::uint64_t length) override {
    if (!traits_.can_grow()) return;
    const int code = allocate(fd_.get(), FALLOC_FL_KEEP_SIZE, offset, length);
    if (code != 0 && code != EOPNOTSUPP) fail("reserve the space of the disks in", code);
  }

  void unreserve(std::uint64_t offset, std::uint64_t length) noexcept override {
    if (traits_.can_grow()) allocate(fd_.get(), kPunchHole, offset, length);
  }

  void extend(std::uint64_t wanted) override {
    const std::uint64_t before = size();
    if (!traits_.can_grow() || wanted <= before) return;
    check_room(traits_.path, wanted - before);
    int code = allocate(fd_.get(), 0, before, wanted - before);
    if (code == EOPNOTSUPP) code = ::ftruncate(fd_.get(), static_cast<off_t>(wanted)) == 0 ? 0 : errno;
    if (code == 0) return flush();
    std::ignore = ::ftruncate(fd_.get(), static_cast<off_t>(before));
    fail("grow", code);
  }

  std::uint64_t claim(std::uint64_t offset, std::uint64_t length, Deadline deadline) override {
    return traits_.is_block ? claim_blocks(offset, length, deadline) : claim_in_file(offset, length);
  }

 private:
  [[noreturn]] void fail(std::string_view action, int code = errno) const {
    throw SystemError(fmt::format("cannot {} {}", action, traits_.path.native()), code);
  }

  bool set_direct(bool direct) { return ::fcntl(fd_.get(), F_SETFL, direct ? O_DIRECT : 0) == 0; }

  // io_uring takes a FUSE file, which can be polled, for one that will not block. But a write waits for the
  // inode's lock, which a flush or trim holds until it is answered.
  bool is_on_fuse() const {
    struct statfs status{};
    return ::fstatfs(fd_.get(), &status) == 0 && status.f_type == FUSE_SUPER_MAGIC;
  }

  std::uint32_t block_sector_size() const {
    int size = 0;
    if (::ioctl(fd_.get(), BLKSSZGET, &size) != 0) fail("get the sector size of");
    return static_cast<std::uint32_t>(size);
  }

  // Zero if the file takes no direct IO.
  std::uint32_t file_sector_size(const struct statx& status) const {
    if ((status.stx_mask & STATX_DIOALIGN) != 0) {
      return std::max(status.stx_dio_offset_align, status.stx_dio_mem_align);
    }
    // A file system on a block device may let a misaligned read of a hole pass, so a probe proves nothing.
    if (status.stx_dev_major != 0) return kMaxSectorSize;
    const Mapping buffer = Mapping::anonymous(kMaxSectorSize);
    const ssize_t got = ::pread(fd_.get(), buffer.data() + kMinSectorSize, kMinSectorSize, kMinSectorSize);
    return got >= 0 ? kMinSectorSize : kMaxSectorSize;
  }

  template <typename Call, typename Byte>
  void transfer(std::string_view action, Call call, std::uint64_t offset, std::span<Byte> bytes) const {
    while (!bytes.empty()) {
      const ssize_t done = call(fd_.get(), bytes.data(), bytes.size(), static_cast<off_t>(offset));
      if (done < 0 && errno == EINTR) continue;
      if (done <= 0) fail(action, done < 0 ? errno : ENODATA);
      offset += done;
      bytes = bytes.subspan(done);
    }
  }

  std::uint64_t claim_blocks(std::uint64_t offset, std::uint64_t length, Deadline deadline) {
    std::uint64_t zeroed = 0;
    while (zeroed < length && std::chrono::steady_clock::now() < deadline) {
      const std::uint64_t step = std::min(kZeroingStep, length - zeroed);
      if (allocate(fd_.get(), kPunchHole, offset + zeroed, step) != 0) break;
      zeroed += step;
    }
    return zeroed;
  }

  std::uint64_t claim_in_file(std::uint64_t offset, std::uint64_t length) {
    const auto attempt = [&](int mode) {
      const int code = allocate(fd_.get(), mode, offset, length);
      if (code != 0 && code != EOPNOTSUPP) fail("reserve space in", code);
      return code == 0;
    };
    if (attempt(kZeroRange)) return length;
    const bool zeroed = attempt(kPunchHole);
    attempt(FALLOC_FL_KEEP_SIZE);
    return zeroed ? length : 0;
  }

  Fd fd_;
  DeviceTraits traits_;
};

class OrderedDevice final : public Device {
 public:
  OrderedDevice(std::unique_ptr<Device> device, ordering::LossRecord& losses)
      : device_(std::move(device)), order_(losses) {}

  const DeviceTraits& traits() const override { return device_->traits(); }
  std::uint64_t size() const override { return device_->size(); }
  void read(std::uint64_t offset, std::span<std::byte> into) const override { device_->read(offset, into); }
  void probe_zeroing(std::uint64_t offset) override { device_->probe_zeroing(offset); }
  void reserve(std::uint64_t offset, std::uint64_t length) override { device_->reserve(offset, length); }
  void unreserve(std::uint64_t offset, std::uint64_t length) noexcept override {
    device_->unreserve(offset, length);
  }
  void extend(std::uint64_t size) override { device_->extend(size); }

  void write(std::uint64_t offset, std::span<const std::byte> from) override {
    order_.write([&] { device_->write(offset, from); });
  }

  std::uint64_t claim(std::uint64_t offset, std::uint64_t length, Deadline deadline) override {
    order_.write([&] { length = device_->claim(offset, length, deadline); });
    return length;
  }

  void flush() override {
    if (order_.flush([&] { device_->flush(); }, std::bind_front(&Device::sleep, device_.get()))) return;
    throw SystemError("cannot flush " + traits().path.native(), EIO);
  }

 private:
  std::unique_ptr<Device> device_;
  ordering::PoolFlush order_;
};

}  // namespace

void Device::write_zeros(std::uint64_t offset, std::uint64_t length) {
  const Mapping zeros = Mapping::anonymous(kMiB);
  for (std::uint64_t done = 0; done < length; done += zeros.size()) {
    write(offset + done, zeros.bytes().first(std::min(zeros.size(), length - done)));
  }
}

std::unique_ptr<Device> open_device(const std::filesystem::path& path, std::chrono::milliseconds timeout) {
  return std::make_unique<SystemDevice>(path, open_exclusively(path, timeout));
}

std::unique_ptr<Device> order_flushes(std::unique_ptr<Device> device, ordering::LossRecord& losses) {
  return std::make_unique<OrderedDevice>(std::move(device), losses);
}

std::unique_ptr<const Device> peek_at_device(const std::filesystem::path& path) {
  return std::make_unique<SystemDevice>(path, open_read_only(path));
}

}  // namespace fairdisk::store
