#include "ublk/queue_source.h"

#include <linux/capability.h>
#include <linux/ublk_cmd.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include <algorithm>
#include <boost/circular_buffer.hpp>
#include <cstring>
#include <set>

#include "core/base/error.h"
#include "core/store/device.h"

namespace fairdisk::ublk {
namespace {

using control::Op;

constexpr std::uint64_t kSector = 512;
constexpr std::uint64_t kPage = store::kMaxSectorSize;
constexpr std::size_t kBufferSize = kLargestRequest + kPage;

constexpr std::uint32_t kFetch = _IOWR('u', UBLK_IO_FETCH_REQ, ublksrv_io_cmd);
constexpr std::uint32_t kCommitAndFetch = _IOWR('u', UBLK_IO_COMMIT_AND_FETCH_REQ, ublksrv_io_cmd);

// The driver scans a new device for partitions only if the thread that serves it is privileged. That scan
// holds a lock which recovery needs, so an engine that was killed in it would leave the device stuck until a
// reboot.
void drop_admin_capability() {
  __user_cap_header_struct header{.version = _LINUX_CAPABILITY_VERSION_3};
  std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> sets{};
  const bool known = ::syscall(SYS_capget, &header, sets.data()) == 0;
  sets[0].effective &= ~CAP_TO_MASK(CAP_SYS_ADMIN);
  if (!known || ::syscall(SYS_capset, &header, sets.data()) != 0)
    throw SystemError("cannot drop a capability");
}

engine::Command command_of(const ublksrv_io_desc& request) {
  engine::Command command{.fua = (request.op_flags & UBLK_IO_F_FUA) != 0,
                          .offset = request.start_sector * kSector,
                          .length = request.nr_sectors * kSector,
                          .no_hole = (request.op_flags & UBLK_IO_F_NOUNMAP) != 0};
  switch (ublksrv_get_op(&request)) {
    case UBLK_IO_OP_READ: command.op = Op::read; break;
    case UBLK_IO_OP_WRITE: command.op = Op::write; break;
    case UBLK_IO_OP_DISCARD: command.op = Op::trim; break;
    case UBLK_IO_OP_WRITE_ZEROES: command.op = Op::zero; break;
    default: return {.op = Op::flush};  // the device offers nothing else
  }
  return command;
}

// Each tag is either with the kernel, in a fetch, or with us. Only the end of the device or of the ring ends
// a fetch, so the queue outlives its source for as long as it has any.
class Queue {
 public:
  Queue(store::Ring& ring, Fd control, std::shared_ptr<const std::atomic<bool>> cut_off)
      : ring_(ring), control_(std::move(control)), cut_off_(std::move(cut_off)) {
    void* mapped =
        ::mmap(nullptr, kPage, PROT_READ, MAP_SHARED | MAP_POPULATE, control_.get(), UBLKSRV_CMD_BUF_OFFSET);
    if (mapped == MAP_FAILED) throw SystemError("cannot map a ublk device's queue");
    requests_ = {static_cast<const ublksrv_io_desc*>(mapped),
                 [mapped](const void*) { ::munmap(mapped, kPage); }};
    std::ranges::fill(buffers_.bytes(), std::byte{});
    static_assert(kQueueDepth * sizeof(ublksrv_io_desc) <= kPage);
  }

  void open(engine::Source::Listener& listener) {
    listener_ = &listener;
    for (std::uint16_t tag = 0; tag < kQueueDepth; ++tag) {
      fetches_[tag].queue = this;
      fetches_[tag].tag = tag;
      fetch(kFetch, tag, 0);
    }
  }

  // The kernel copies to and from a buffer's start, while the engine wants data aligned like its offset.
  std::optional<engine::Arrival> take() {
    if (arrived_.empty()) return std::nullopt;
    const std::uint16_t tag = arrived_.front();
    arrived_.pop_front();
    const engine::Command command = command_of(requests_[tag]);
    std::byte* data = buffer(tag) + command.offset % kPage;
    if (command.op == Op::write && data != buffer(tag)) std::memmove(data, buffer(tag), command.length);
    return engine::Arrival{tag, command, data};
  }

  void answer(std::uint16_t tag, int error) {
    const engine::Command command = command_of(requests_[tag]);
    const std::byte* data = buffer(tag) + command.offset % kPage;
    if (error == 0 && command.op == Op::read && data != buffer(tag))
      std::memmove(buffer(tag), data, command.length);
    const int moved = control::moves_data(command.op) ? static_cast<int>(command.length) : 0;
    fetch(kCommitAndFetch, tag, error != 0 ? -error : moved);
  }

  bool is_idle() const { return arrived_.empty(); }
  void close() { listener_ = nullptr; }

  // When the source has gone, and the engine uses no buffer any more.
  static void abandon(std::shared_ptr<Queue> queue) {
    for (std::uint16_t tag = 0; tag < kQueueDepth; ++tag) {
      if (queue->fetches_[tag].is_ours && *queue->cut_off_) queue->answer(tag, EIO);
    }
    if (queue->fetching_ > 0) abandoned().insert(std::move(queue));
  }

 private:
  struct Fetch : CompletionHandler {
    void completed(int result) override { queue->fetched(*this, result); }

    Queue* queue = nullptr;
    std::uint16_t tag = 0;
    bool is_ours = false;  // it has brought a request, which is not yet answered
  };

  // An issue thread's ring ends before these do.
  static std::set<std::shared_ptr<Queue>>& abandoned() {
    thread_local std::set<std::shared_ptr<Queue>> queues;
    return queues;
  }

  std::byte* buffer(std::uint16_t tag) const { return buffers_.data() + tag * kBufferSize; }

  void fetch(std::uint32_t operation, std::uint16_t tag, int result) {
    const ublksrv_io_cmd body{
        .tag = tag, .result = result, .addr = reinterpret_cast<std::uintptr_t>(buffer(tag))};
    fetches_[tag].is_ours = false;
    ++fetching_;
    ring_.command(fetches_[tag], control_.get(), operation,
                  std::as_bytes(std::span<const ublksrv_io_cmd, 1>(&body, 1)));
  }

  // An error means that the device has been stopped.
  void fetched(Fetch& fetch, int result) {
    --fetching_;
    fetch.is_ours = result >= 0;
    if (listener_ == nullptr) {
      if (fetch.is_ours && *cut_off_) answer(fetch.tag, EIO);
      if (fetching_ == 0)
        std::erase_if(abandoned(), [self = this](const auto& queue) { return queue.get() == self; });
    } else if (fetch.is_ours) {
      arrived_.push_back(fetch.tag);
      listener_->commands_wait();
    } else {
      listener_->hung_up();
    }
  }

  store::Ring& ring_;
  Fd control_;
  std::shared_ptr<const std::atomic<bool>> cut_off_;
  std::shared_ptr<const ublksrv_io_desc[]> requests_;  // the kernel's, by tag
  Mapping buffers_ = Mapping::anonymous(kQueueDepth * kBufferSize);
  std::array<Fetch, kQueueDepth> fetches_;
  std::size_t fetching_ = 0;
  boost::circular_buffer<std::uint16_t> arrived_{kQueueDepth};
  engine::Source::Listener* listener_ = nullptr;
};

class QueueSource final : public engine::Source {
 public:
  explicit QueueSource(std::shared_ptr<Queue> queue) : queue_(std::move(queue)) {}
  ~QueueSource() override { Queue::abandon(std::move(queue_)); }

  std::uint32_t slots() const override { return kQueueDepth; }
  std::uint32_t window() const override { return kQueueDepth; }
  void open(Listener& listener) override { queue_->open(listener); }
  std::optional<engine::Arrival> take() override { return queue_->take(); }
  void answer(std::uint32_t slot, int error) override {
    queue_->answer(static_cast<std::uint16_t>(slot), error);
  }
  bool arm() override { return queue_->is_idle(); }
  void disarm() override {}
  bool gone() const override { return false; }
  std::array<int, 2> sockets() const override { return {-1, -1}; }
  void close() override { queue_->close(); }
  bool quiet() const override { return true; }

 private:
  std::shared_ptr<Queue> queue_;
};

}  // namespace

std::unique_ptr<engine::Source> make_source(store::Ring& ring, Fd control,
                                            std::shared_ptr<const std::atomic<bool>> cut_off) {
  drop_admin_capability();
  return std::make_unique<QueueSource>(std::make_shared<Queue>(ring, std::move(control), std::move(cut_off)));
}

}  // namespace fairdisk::ublk
