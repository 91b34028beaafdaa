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

}  // namespace

struct Ring::Queues {
  io_uring ring{};
  std::deque<io_uring_sqe> backlog;  // what did not fit the submission queue, in order
  int offloaded = -1;

  template <typename Prepare, typename... Args>
  io_uring_sqe& add(Handler* handler, Prepare prepare, Args... args) {
    io_uring_sqe* entry = backlog.empty() ? io_uring_get_sqe(&ring) : nullptr;
    if (entry == nullptr) entry = &backlog.emplace_back();
    prepare(entry, args...);
    io_uring_sqe_set_data(entry, handler);
    return *entry;
  }

  void refill() {
    for (; !backlog.empty() && io_uring_sq_space_left(&ring) > 0; backlog.pop_front()) {
      std::memcpy(io_uring_get_sqe(&ring), &backlog.front(), sizeof(io_uring_sqe));
    }
  }
};

Ring::Ring(unsigned entries) : queues_(std::make_unique<Queues>()) {
  // Since Linux 6.1, completions can be left until we ask for them, and so interrupt nothing.
  int result = set_up(queues_->ring, entries,
                      IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN | IORING_SETUP_SUBMIT_ALL);
  if (result == -EINVAL) result = set_up(queues_->ring, entries, 0);
  if (result < 0) explain_refusal(-result);
  if ((queues_->ring.features & IORING_FEAT_EXT_ARG) == 0) {
    io_uring_queue_exit(&queues_->ring);
    throw Error("this kernel's io_uring is too old; use Linux 5.11 or newer");
  }
}

Ring::~Ring() { io_uring_queue_exit(&queues_->ring); }

void Ring::offload_writes(int fd) { queues_->offloaded = fd; }

void Ring::read(Handler& handler, int fd, std::span<std::byte> into, std::uint64_t offset) {
  queues_->add(&handler, io_uring_prep_read, fd, into.data(), static_cast<unsigned>(into.size()), offset);
}

void Ring::write(Handler& handler, int fd, std::span<const std::byte> from, std::uint64_t offset,
                 bool durable) {
  io_uring_sqe& entry = queues_->add(&handler, io_uring_prep_write, fd, from.data(),
                                     static_cast<unsigned>(from.size()), offset);
  entry.rw_flags = durable ? RWF_DSYNC : 0;
  if (fd == queues_->offloaded) entry.flags |= IOSQE_ASYNC;
}

void Ring::fallocate(Handler& handler, int fd, int mode, std::uint64_t offset, std::uint64_t length) {
  queues_->add(&handler, io_uring_prep_fallocate, fd, mode, static_cast<off_t>(offset),
               static_cast<off_t>(length));
}

void Ring::fdatasync(Handler& handler, int fd) {
  queues_->add(&handler, io_uring_prep_fsync, fd, IORING_FSYNC_DATASYNC);
}

void Ring::poll(Handler& handler, int fd, unsigned events) {
  queues_->add(&handler, io_uring_prep_poll_add, fd, events);
}

void Ring::sleep(Handler& handler, const __kernel_timespec& span) {
  queues_->add(&handler, io_uring_prep_timeout, const_cast<__kernel_timespec*>(&span), 0U, 0U);
}

void Ring::cancel(Handler& handler) { queues_->add(nullptr, io_uring_prep_cancel, &handler, 0); }

void Ring::enter(std::optional<std::chrono::nanoseconds> timeout) {
  io_uring* ring = &queues_->ring;
  queues_->refill();
  if (!queues_->backlog.empty() || (timeout && timeout->count() <= 0)) {
    check_enter(io_uring_submit_and_get_events(ring));
  } else if (timeout) {
    const auto seconds = std::chrono::floor<std::chrono::seconds>(*timeout);
    __kernel_timespec span{seconds.count(), (*timeout - seconds).count()};
    io_uring_cqe* first = nullptr;
    check_enter(io_uring_submit_and_wait_timeout(ring, &first, 1, &span, nullptr));
  } else {
    check_enter(io_uring_submit_and_wait(ring, 1));
  }
}

bool Ring::has_completions() const { return io_uring_cq_ready(&queues_->ring) > 0; }

void Ring::reap() {
  io_uring* ring = &queues_->ring;
  for (unsigned left = io_uring_cq_ready(ring); left > 0; --left) {
    io_uring_cqe* entry = nullptr;
    if (io_uring_peek_cqe(ring, &entry) != 0) return;
    auto* handler = static_cast<Handler*>(io_uring_cqe_get_data(entry));
    const int result = entry->res;
    io_uring_cqe_seen(ring, entry);
    if (handler != nullptr) handler->completed(result);
  }
}

}  // namespace fairdisk::store
