#include "fuse/device_source.h"

#include <fcntl.h>
#include <linux/falloc.h>
#include <poll.h>
#include <sys/stat.h>
#include <sys/uio.h>

#include <cstring>

#include "core/store/device.h"

namespace fairdisk::fuse {
namespace {

using control::Op;

constexpr std::uint64_t kPage = store::kMaxSectorSize;
constexpr std::uint32_t kLargestTransfer = kMiB;  // Linux allows no more, unless it is tuned

// Bytes that the device may move in one turn, while all others wait.
constexpr std::size_t kBytesPerTurn = kMiB;

// Buffers that go unused for this long are given back.
constexpr std::chrono::seconds kIdleTime{1};

// Names and attributes are kept for good, so that nobody who looks at the device waits for an engine.
constexpr std::uint64_t kValidSeconds = UINT32_MAX;

std::size_t block_size_for(std::uint64_t offset, std::uint64_t length) {
  return round_up(offset % kPage + length, kPage);
}

}  // namespace

DeviceSource::DeviceSource(store::Ring& ring, Fd connection, std::shared_ptr<const DeviceFile> file)
    : connection_(std::move(connection)),
      file_(std::move(file)),
      input_(ring, connection_.get(), POLLIN,
             [this](store::Wait::Outcome) {
               readable_ = true;
               if (listener_ != nullptr) listener_->commands_wait();
             }),
      idleness_(ring, kIdleTime, [this](store::Wait::Outcome) {
        if (listener_ == nullptr) return;
        arena_.shrink();
        if (arena_.can_shrink()) idleness_.start();
      }) {
  for (std::uint32_t slot = kSlots; slot > 0; --slot) free_.push_back(slot - 1);
}

void DeviceSource::open(Listener& listener) {
  listener_ = &listener;
  listener.commands_wait();
}

std::optional<engine::Arrival> DeviceSource::take() {
  while (listener_ != nullptr && readable_ && !full_ && moved_ < kBytesPerTurn) {
    if (const std::optional<engine::Arrival> arrival = receive()) return arrival;
  }
  return std::nullopt;
}

// The kernel wants room for the largest write before it says what comes. What is not needed goes back.
std::optional<engine::Arrival> DeviceSource::receive() {
  const std::span room = free_.empty() ? std::span<std::byte>() : arena_.take(kLargestTransfer + kPage);
  full_ = room.empty();
  if (full_) return std::nullopt;

  Message message{};
  static_assert(sizeof message == sizeof(fuse_in_header) + sizeof(fuse_write_in));
  const std::array<iovec, 2> parts{{{&message, sizeof message}, {room.data(), room.size()}}};
  const int error = ::readv(connection_.get(), parts.data(), parts.size()) < 0 ? errno : 0;
  if (error == 0 && message.header.opcode == FUSE_WRITE) {
    const fuse_write_in& write = message.write;
    const std::size_t needed = block_size_for(write.offset, write.size);
    if (needed < room.size()) arena_.give_back(room.subspan(needed));
    if (write.offset % kPage != 0) std::memmove(room.data() + write.offset % kPage, room.data(), write.size);
    return accept(message, {.op = Op::write, .offset = write.offset, .length = write.size},
                  room.first(needed));
  }
  arena_.give_back(room);

  if (error == ENODEV) listener_->hung_up();
  if (error != 0) {
    readable_ = false;
    return std::nullopt;
  }
  switch (message.header.opcode) {
    case FUSE_READ:
      return accept(message, {.op = Op::read, .offset = message.read.offset, .length = message.read.size},
                    arena_.take(block_size_for(message.read.offset, message.read.size)));
    case FUSE_FSYNC: return accept(message, {.op = Op::flush});
    case FUSE_FALLOCATE:  // a discard too must read as zeros, as the loop driver sends zeroing in the same
                          // way
      return accept(message, {.op = Op::zero,
                              .offset = message.fallocate.offset,
                              .length = message.fallocate.length,
                              .no_hole = (message.fallocate.mode & FALLOC_FL_ZERO_RANGE) != 0});
    default: answer_at_once(message.header); return std::nullopt;
  }
}

engine::Arrival DeviceSource::accept(const Message& message, const engine::Command& command,
                                     std::span<std::byte> block) {
  const std::uint32_t slot = free_.back();
  free_.pop_back();
  slots_[slot] = {message.header.unique, command, block};
  moved_ += block.size();
  return {slot, command, block.empty() ? nullptr : block.data() + command.offset % kPage};
}

void DeviceSource::answer(std::uint32_t slot, int error) {
  const auto& [unique, command, block] = slots_[slot];
  if (error == 0 && command.op == Op::read) {
    reply(unique, 0, block.subspan(command.offset % kPage, command.length));
  } else if (error == 0 && command.op == Op::write) {
    reply_with(unique, fuse_write_out{.size = static_cast<std::uint32_t>(command.length)});
  } else {
    reply(unique, error);
  }
  if (!block.empty()) arena_.give_back(block);
  free_.push_back(slot);
  full_ = false;
}

void DeviceSource::answer_at_once(const fuse_in_header& request) {
  switch (request.opcode) {
    case FUSE_INIT:
      return reply_with(request.unique,
                        fuse_init_out{.major = FUSE_KERNEL_VERSION,
                                      .minor = FUSE_KERNEL_MINOR_VERSION,
                                      .flags = FUSE_ASYNC_DIO | FUSE_BIG_WRITES | FUSE_MAX_PAGES,
                                      .max_background = kSlots,
                                      .congestion_threshold = kSlots,
                                      .max_write = kLargestTransfer,
                                      .max_pages = kLargestTransfer / kPage});
    case FUSE_LOOKUP: {
      // A directory's node is the file's plus its depth.
      const std::uint64_t depth = request.nodeid == FUSE_ROOT_ID ? 1 : request.nodeid - DeviceFile::kNode + 1;
      const std::uint64_t node = DeviceFile::kNode + (depth == file_->depth ? 0 : depth);
      return reply_with(request.unique, fuse_entry_out{.nodeid = node,
                                                       .entry_valid = kValidSeconds,
                                                       .attr_valid = kValidSeconds,
                                                       .attr = attributes_of(node)});
    }
    case FUSE_GETATTR:
      return reply_with(request.unique,
                        fuse_attr_out{.attr_valid = kValidSeconds, .attr = attributes_of(request.nodeid)});
    case FUSE_OPEN:
      return reply_with(request.unique, fuse_open_out{.open_flags = FOPEN_DIRECT_IO | FOPEN_NOFLUSH});
    case FUSE_STATFS:  // for the granularity of discards
      return reply_with(request.unique,
                        fuse_statfs_out{{.bsize = kPage, .namelen = NAME_MAX, .frsize = kPage}});
    case FUSE_RELEASE: return reply(request.unique, 0);
    case FUSE_FORGET:
    case FUSE_BATCH_FORGET:
    case FUSE_INTERRUPT: return;  // these take no answer
    default: return reply(request.unique, ENOSYS);
  }
}

fuse_attr DeviceSource::attributes_of(std::uint64_t node) const {
  if (node != DeviceFile::kNode) return {.ino = node, .mode = S_IFDIR | S_IRWXU, .nlink = 2};
  return {
      .ino = node, .size = file_->size, .mode = S_IFREG | S_IRUSR | S_IWUSR, .nlink = 1, .blksize = kPage};
}

// It fails only if the connection has ended, which the next read tells us.
void DeviceSource::reply(std::uint64_t unique, int error, std::span<const std::byte> body) {
  fuse_out_header header{static_cast<std::uint32_t>(sizeof header + body.size()), -error, unique};
  const std::array<iovec, 2> parts{
      {{&header, sizeof header}, {const_cast<std::byte*>(body.data()), body.size()}}};
  std::ignore = ::writev(connection_.get(), parts.data(), parts.size());
}

// This ends the device's turn.
bool DeviceSource::arm() {
  moved_ = 0;
  if (!readable_) input_.start();
  if (arena_.can_shrink()) idleness_.start();
  return !readable_ || full_;
}

void DeviceSource::close() {
  listener_ = nullptr;
  input_.cancel();
  idleness_.cancel();
}

}  // namespace fairdisk::fuse
