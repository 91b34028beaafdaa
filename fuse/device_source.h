#pragma once

#include <linux/fuse.h>

#include <array>
#include <atomic>
#include <memory>
#include <vector>

#include "core/base/arena.h"
#include "core/base/fd.h"
#include "core/engine/source.h"
#include "core/store/waits.h"

namespace fairdisk::fuse {

// A FUSE file system with one file, for one loop device.
struct DeviceFile {
  static constexpr std::uint64_t kNode = 2;

  std::size_t depth = 1;  // of the file's path. Any names lead to it.
  std::atomic<std::uint64_t> size = 0;
};

// Serves that file system on the issue thread, so that the device's requests cross no other thread and no
// channel. Only the kernel and the daemon's own helper can reach it.
class DeviceSource final : public engine::Source {
 public:
  DeviceSource(store::Ring& ring, Fd connection, std::shared_ptr<const DeviceFile> file);

  std::uint32_t slots() const override { return kSlots; }
  std::uint32_t window() const override { return kSlots; }
  void open(Listener& listener) override;
  std::optional<engine::Arrival> take() override;
  void answer(std::uint32_t slot, int error) override;
  bool arm() override;
  void disarm() override {}
  bool gone() const override { return false; }
  std::array<int, 2> sockets() const override { return {-1, -1}; }
  void close() override;
  bool quiet() const override { return !input_.pending() && !idleness_.pending(); }

 private:
  static constexpr std::uint32_t kSlots = 256;  // twice a loop device's queue

  // A write's data follows this much.
  struct Message {
    fuse_in_header header;
    union {
      fuse_write_in write;
      fuse_read_in read;
      fuse_fallocate_in fallocate;
    };
  };

  struct Slot {
    std::uint64_t unique = 0;
    engine::Command command;
    std::span<std::byte> block;
  };

  std::optional<engine::Arrival> receive();
  engine::Arrival accept(const Message& message, const engine::Command& command,
                         std::span<std::byte> block = {});
  void answer_at_once(const fuse_in_header& request);
  fuse_attr attributes_of(std::uint64_t node) const;
  void reply(std::uint64_t unique, int error, std::span<const std::byte> body = {});
  template <typename Body>
  void reply_with(std::uint64_t unique, const Body& body) {
    reply(unique, 0, std::as_bytes(std::span(&body, 1)));
  }

  Fd connection_;
  std::shared_ptr<const DeviceFile> file_;
  Allowance allowance_ = 16 * kMiB;  // further requests wait in the kernel
  Arena arena_{allowance_, kSlots + 1};
  std::array<Slot, kSlots> slots_;
  std::vector<std::uint32_t> free_;

  Listener* listener_ = nullptr;
  bool readable_ = true;
  bool full_ = false;      // until an answer makes room
  std::size_t moved_ = 0;  // bytes in this turn
  store::SocketWait input_;
  store::Timer idleness_;
};

}  // namespace fairdisk::fuse
