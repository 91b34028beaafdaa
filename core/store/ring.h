#pragma once

#include <linux/time_types.h>

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>

namespace fairdisk::store {

// An io_uring, for use by the thread that made it and no other.
//
// Operations are only queued until enter(), and any number of them may be. The handler and the memory of
// one must stay in place until it has completed: destroying the ring does not wait for that.
class Ring {
 public:
  class Handler {
   public:
    virtual ~Handler() = default;
    virtual void completed(int result) = 0;  // as the system call would return it, or a negated errno
  };

  // Nothing is allocated later unless more than `entries` operations are queued between two calls of
  // enter(). Throws Error, with the likely cause, if io_uring is missing or forbidden.
  explicit Ring(unsigned entries);
  Ring(const Ring&) = delete;
  Ring& operator=(const Ring&) = delete;
  ~Ring();

  // Writes to this one descriptor go through the kernel's worker threads, and so never block enter(). Reads
  // do not: the workers shuffle them, which defeats a hard disk's read-ahead.
  void offload_writes(int fd);

  void read(Handler& handler, int fd, std::span<std::byte> into, std::uint64_t offset);
  void write(Handler& handler, int fd, std::span<const std::byte> from, std::uint64_t offset, bool durable);
  void fallocate(Handler& handler, int fd, int mode, std::uint64_t offset, std::uint64_t length);
  void fdatasync(Handler& handler, int fd);
  void poll(Handler& handler, int fd, unsigned events);
  void sleep(Handler& handler, const __kernel_timespec& span);  // completes with -ETIME

  // Hurries the handler's operation to its end. It still completes, with -ECANCELED or as it would have.
  void cancel(Handler& handler);

  // Submits what is queued, and waits until something has completed or the timeout, if any, has passed.
  // May return early.
  void enter(std::optional<std::chrono::nanoseconds> timeout);

  bool has_completions() const;  // as of the last enter()

  // Calls the handlers of what has completed. They may queue more.
  void reap();

 private:
  struct Queues;
  std::unique_ptr<Queues> queues_;
};

}  // namespace fairdisk::store
