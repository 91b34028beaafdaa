#include "cli/writer_gate.h"

#include <unistd.h>

#include <thread>

#include "core/base/unix_socket.h"

namespace fairdisk::cli {
namespace {

using channel::Intent;
using channel::Writing;
using std::chrono::milliseconds;

// The last engine's front ends try again every 50 ms. Until they are back, they cannot be counted.
constexpr milliseconds kRejoinTime{250};

// A writer counts until its front end has noticed that it left, and its last request has ended.
constexpr milliseconds kLeaveTime{1000};
constexpr milliseconds kLookPause{5};

}  // namespace

void WriterGate::set_rules(const Uuid& disk, bool read_only, bool shared) {
  const std::scoped_lock lock(mutex_);
  Disk& state = disks_[disk];
  state.read_only->store(read_only);
  state.shared = shared;
}

void WriterGate::forget(const Uuid& disk) {
  const std::scoped_lock lock(mutex_);
  disks_.erase(disk);
}

WriterGate::Pass WriterGate::admit(const Uuid& disk, Intent intent, int client) {
  const std::scoped_lock lock(mutex_);
  const Disk& state = disks_[disk];
  if (intent == Intent::read) return {Writing::not_asked};
  if (intent == Intent::resume) return {Writing::granted, state.read_only};
  if (state.read_only->load()) return {Writing::read_only};
  if (!state.claimed()) return {Writing::granted, state.read_only};
  if (peer_of(client) == ::getpid()) return {Writing::granted, state.read_only, state.losses};
  return state.shared ? Pass{Writing::granted, state.read_only} : Pass{Writing::claimed};
}

void WriterGate::close_while(const Uuid& disk, std::function<bool()> claimed, std::uint32_t losses) {
  const std::scoped_lock lock(mutex_);
  disks_[disk].claimed = std::move(claimed);
  disks_[disk].losses = losses;
}

bool WriterGate::has_other_writers(const Uuid& disk, std::size_t own) {
  std::this_thread::sleep_until(started_ + kRejoinTime);
  const auto deadline = std::chrono::steady_clock::now() + kLeaveTime;
  while (unshared_writers(disk) > own) {
    if (std::chrono::steady_clock::now() >= deadline) return true;
    std::this_thread::sleep_for(kLookPause);
  }
  return false;
}

std::size_t WriterGate::unshared_writers(const Uuid& disk) {
  const std::scoped_lock lock(mutex_);
  const Disk& state = disks_[disk];
  return state.shared ? 0 : static_cast<std::size_t>(state.read_only.use_count() - 1);
}

}  // namespace fairdisk::cli
