#pragma once

#include <linux/time_types.h>

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>

#include "core/base/completion_handler.h"

namespace fairdisk::store {

// An io_uring, or a simulation of one, for use by the thread that made it and no other.
//
// Operations are only queued until enter(), and any number of them may be. The handler and the memory of
// one must stay in place until it has completed: destroying the ring does not wait for that.
class Ring {
 public:
  virtual ~Ring() = default;

  // Writes to this one descriptor go through the kernel's worker threads, and so never block enter(). Reads
  // do not: the workers shuffle them, which defeats a hard disk's read-ahead.
  virtual void offload_writes(int fd) = 0;

  virtual void read(CompletionHandler& handler, int fd, std::span<std::byte> into, std::uint64_t offset) = 0;
  virtual void write(CompletionHandler& handler, int fd, std::span<const std::byte> from,
                     std::uint64_t offset, bool durable) = 0;
  virtual void fallocate(CompletionHandler& handler, int fd, int mode, std::uint64_t offset,
                         std::uint64_t length) = 0;
  virtual void fdatasync(CompletionHandler& handler, int fd) = 0;
  virtual void poll(CompletionHandler& handler, int fd, unsigned events) = 0;
  virtual void sleep(CompletionHandler& handler, const __kernel_timespec& span) = 0;  // completes with -ETIME

  // A command to a driver. cancel() cannot hurry it.
  using CommandBytes = std::span<const std::byte, 16>;
  virtual void command(CompletionHandler& handler, int fd, std::uint32_t operation, CommandBytes body) = 0;

  // Hurries the handler's operation to its end. It still completes, with -ECANCELED or as it would have.
  virtual void cancel(CompletionHandler& handler) = 0;

  // Submits what is queued, and waits until something has completed or the timeout, if any, has passed.
  // May return early.
  virtual void enter(std::optional<std::chrono::nanoseconds> timeout) = 0;

  virtual bool has_completions() const = 0;  // as of the last enter()

  // Calls the handlers of what has completed. They may queue more.
  virtual void reap() = 0;
};

// Nothing is allocated later unless more than `entries` operations are queued between two calls of enter().
// Throws Error, with the likely cause, if io_uring is missing or forbidden.
std::unique_ptr<Ring> open_io_uring(unsigned entries);

}  // namespace fairdisk::store
