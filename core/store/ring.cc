#include "core/store/ring.h"

#include <fmt/core.h>
#include <liburing.h>
#include <sys/uio.h>

#include <cstring>
#include <deque>
#include <fstream>

#include "core/base/error.h"

namespace fairdisk::store {
namespace {

// Polls stay pending for long and can complete all at once. Beyond this the kernel keeps a slower list.
constexpr unsigned kCompletionsPerEntry = 4;

int set_up(io_uring& ring, unsigned entries, unsigned flags) {
  io_uring_params params{};
  params.flags = flags | IORING_SETUP_CQSIZE;
  params.cq_entries = entries * kCompletionsPerEntry;
  return io_uring_queue_init_params(entries, &ring, &params);
}

[[noreturn]] void explain_refusal(int code) {
  if (code != EPERM && code != EACCES && code != ENOSYS) throw SystemError("cannot set up io_uring", code);
  int disabled = 0;
  std::ifstream("/proc/sys/kernel/io_uring_disabled") >> disabled;
  if (disabled != 0) {
    throw Error(fmt::format(
        "io_uring is forbidden by kernel.io_uring_disabled = {}; run `sysctl kernel.io_uring_disabled=0`",
        disabled));
  }
  throw Error(
      "io_uring is forbidden here, or missing from this kernel; in a container, use a seccomp profile that "
      "allows io_uring_setup, io_uring_enter and io_uring_register (Docker's default one does not)");
}

// What could not be submitted stays queued for the next time.
void check_enter(int result) {
  if (result >= 0 || result == -ETIME || result == -EINTR || result == -EAGAIN || result == -EBUSY) return;
  throw SystemError("cannot submit to io_uring", -result);
}

class IoUring final : public Ring {
 public:
  explicit IoUring(unsigned entries) {
    // Since Linux 6.1, completions can be left until we ask for them, and so interrupt nothing.
    int result = set_up(ring_, entries,
                        IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN | IORING_SETUP_SUBMIT_ALL);
    if (result == -EINVAL) result = set_up(ring_, entries, 0);
    if (result < 0) explain_refusal(-result);
    if ((ring_.features & IORING_FEAT_EXT_ARG) == 0) {
      io_uring_queue_exit(&ring_);
      throw Error("this kernel's io_uring is too old; use Linux 5.11 or newer");
    }
  }
  IoUring(const IoUring&) = delete;
  IoUring& operator=(const IoUring&) = delete;
  ~IoUring() override { io_uring_queue_exit(&ring_); }

  void offload_writes(int fd) override { offloaded_ = fd; }

  void read(CompletionHandler& handler, int fd, std::span<std::byte> into, std::uint64_t offset) override {
    add(&handler, io_uring_prep_read, fd, into.data(), static_cast<unsigned>(into.size()), offset);
  }

  void write(CompletionHandler& handler, int fd, std::span<const std::byte> from, std::uint64_t offset,
             bool durable) override {
    io_uring_sqe& entry =
        add(&handler, io_uring_prep_write, fd, from.data(), static_cast<unsigned>(from.size()), offset);
    entry.rw_flags = durable ? RWF_DSYNC : 0;
    if (fd == offloaded_) entry.flags |= IOSQE_ASYNC;
  }

  void fallocate(CompletionHandler& handler, int fd, int mode, std::uint64_t offset,
                 std::uint64_t length) override {
    add(&handler, io_uring_prep_fallocate, fd, mode, static_cast<off_t>(offset), static_cast<off_t>(length));
  }

  void fdatasync(CompletionHandler& handler, int fd) override {
    add(&handler, io_uring_prep_fsync, fd, IORING_FSYNC_DATASYNC);
  }

  void poll(CompletionHandler& handler, int fd, unsigned events) override {
    add(&handler, io_uring_prep_poll_add, fd, events);
  }

  void sleep(CompletionHandler& handler, const __kernel_timespec& span) override {
    add(&handler, io_uring_prep_timeout, const_cast<__kernel_timespec*>(&span), 0U, 0U);
  }

  // liburing 2.3 has no helper for this.
  void command(CompletionHandler& handler, int fd, std::uint32_t operation, CommandBytes body) override {
    io_uring_sqe& entry = add(&handler, io_uring_prep_nop);
    entry.opcode = IORING_OP_URING_CMD;
    entry.fd = fd;
    entry.cmd_op = operation;
    std::memcpy(reinterpret_cast<std::byte*>(&entry) + offsetof(io_uring_sqe, cmd), body.data(), body.size());
  }

  void cancel(CompletionHandler& handler) override { add(nullptr, io_uring_prep_cancel, &handler, 0); }

  void enter(std::optional<std::chrono::nanoseconds> timeout) override {
    refill();
    if (!backlog_.empty() || (timeout && timeout->count() <= 0)) {
      check_enter(io_uring_submit_and_get_events(&ring_));
    } else if (timeout) {
      const auto seconds = std::chrono::floor<std::chrono::seconds>(*timeout);
      __kernel_timespec span{seconds.count(), (*timeout - seconds).count()};
      io_uring_cqe* first = nullptr;
      check_enter(io_uring_submit_and_wait_timeout(&ring_, &first, 1, &span, nullptr));
    } else {
      check_enter(io_uring_submit_and_wait(&ring_, 1));
    }
  }

  bool has_completions() const override { return io_uring_cq_ready(&ring_) > 0; }

  void reap() override {
    for (unsigned left = io_uring_cq_ready(&ring_); left > 0; --left) {
      io_uring_cqe* entry = nullptr;
      if (io_uring_peek_cqe(&ring_, &entry) != 0) return;
      auto* handler = static_cast<CompletionHandler*>(io_uring_cqe_get_data(entry));
      const int result = entry->res;
      io_uring_cqe_seen(&ring_, entry);
      if (handler != nullptr) handler->completed(result);
    }
  }

 private:
  template <typename Prepare, typename... Args>
  io_uring_sqe& add(CompletionHandler* handler, Prepare prepare, Args... args) {
    io_uring_sqe* entry = backlog_.empty() ? io_uring_get_sqe(&ring_) : nullptr;
    if (entry == nullptr) entry = &backlog_.emplace_back();
    prepare(entry, args...);
    io_uring_sqe_set_data(entry, handler);
    return *entry;
  }

  void refill() {
    for (; !backlog_.empty() && io_uring_sq_space_left(&ring_) > 0; backlog_.pop_front()) {
      std::memcpy(io_uring_get_sqe(&ring_), &backlog_.front(), sizeof(io_uring_sqe));
    }
  }

  io_uring ring_{};
  std::deque<io_uring_sqe> backlog_;  // what did not fit the submission queue, in order
  int offloaded_ = -1;
};

}  // namespace

std::unique_ptr<Ring> open_io_uring(unsigned entries) { return std::make_unique<IoUring>(entries); }

}  // namespace fairdisk::store
