#include "fuse/front_end/open_file.h"

#include <fmt/core.h>
#include <linux/fuse.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <fstream>
#include <numeric>
#include <string>
#include <utility>

namespace fairdisk::fuse {
namespace {

using channel::Op;
using channel::Request;
using channel::Writing;

// What the engine sees of one open file at once: twice a loop device's queue.
constexpr std::uint32_t kSlots = 256;

// A quarter of what the kernel lets the whole mount have under way, and 128 times a loop device's queue.
constexpr std::uint32_t kMaxRequestsPerDisk = 16384;

channel::Hello hello_for(const File& file, bool for_writing) {
  return {.kind = channel::Hello::Kind::join,
          .intent = for_writing ? channel::Intent::write : channel::Intent::read,
          .uuid = file.uuid,
          .slots = kSlots,
          .window = kSlots};
}

void fail(fuse_req_t call, int error) {
  if (call != nullptr) ::fuse_reply_err(call, error);
}

// The kernel reports any signal as an interrupt, but a program that merely handles one does not expect
// EINTR from a disk. A fatal signal shows as a pending SIGKILL.
bool is_dying(fuse_req_t call) {
  if (call == nullptr || ::fuse_req_interrupted(call) == 0) return false;
  std::ifstream status(fmt::format("/proc/{}/status", ::fuse_req_ctx(call)->pid));
  std::uint64_t pending = 0;
  for (std::string word; status >> word && word != "SigPnd:";) continue;
  status >> std::hex >> pending;
  return (pending >> (SIGKILL - 1) & 1) != 0;
}

}  // namespace

OpenFile::OpenFile(std::shared_ptr<Node> node, const Opening& opening,
                   const std::filesystem::path& engine_socket, std::chrono::milliseconds reconnect)
    : node_(std::move(node)),
      opening_(opening),
      client_(std::in_place, engine_socket, hello_for(node_->file, opening.for_writing), reconnect),
      calls_(kSlots),
      buffered_(kSlots) {
  if (node_->opens++ == 0) node_->quota.emplace(engine_socket, node_->file.uuid);
}

OpenFile::~OpenFile() {
  end(EIO);
  if (node_->quota)
    node_->quota->refund(std::accumulate(buffered_.begin(), buffered_.end(), std::uint64_t{}));
  if (--node_->opens == 0) node_->quota.reset();
}

OpenFile::State OpenFile::state() const {
  if (!client_) return opened_ ? State::broken : State::refused;
  return client_->connected() ? State::connected : State::waiting;
}

void OpenFile::advance(Poller& poller) {
  if (!client_) return;
  channel::AsyncClient& client = *client_;
  try {
    const bool was_connected = client.connected();
    client.advance(*this);
    if (!was_connected && client.socket() >= 0) poller.watch(client.socket(), opening_.handle);
  } catch (const std::exception& error) {
    node_->faults.report("disk {}: giving up on an open file: {}", node_->file.name, error.what());
    return end(EIO);
  }

  if (!client.connected()) return release_the_dying(client);
  if (const auto& disk = client.disk(); disk && !opened_) return finish_opening(disk->writing);
  send_backlog(client);
}

void OpenFile::finish_opening(Writing writing) {
  if (opening_.for_writing && writing != Writing::granted) {
    return end(writing == Writing::read_only ? EROFS : EBUSY);
  }
  // Without the last flag, threads that write synchronously take turns under the inode's lock. Linux
  // knows it from 6.2, but libfuse 3.14 does not, so we spell the reply out.
  const fuse_open_out reply{.fh = opening_.handle,
                            .open_flags = FOPEN_DIRECT_IO | FOPEN_NOFLUSH | FOPEN_PARALLEL_DIRECT_WRITES};
  opened_ = ::fuse_reply_buf(std::exchange(opening_.call, nullptr), reinterpret_cast<const char*>(&reply),
                             sizeof(reply)) == 0;
  if (!opened_) end(EIO);
}

void OpenFile::submit(fuse_req_t call, const Request& request, std::span<const std::byte> data) {
  if (!client_) {
    ::fuse_reply_err(call, EIO);
  } else if (node_->requests >= kMaxRequestsPerDisk) {
    node_->faults.report("disk {}: refusing requests, as the limit of {} are waiting; use a shallower queue",
                         node_->file.name, kMaxRequestsPerDisk);
    ::fuse_reply_err(call, ENOMEM);
  } else {
    if (request.op == Op::write) {
      if (has_gap_before(request.offset)) fill_gap(nullptr, request.offset);
      node_->written_until = std::max(node_->written_until, request.offset + request.length);
    }
    has_room() && backlog_.empty() ? send(*client_, call, request, data) : hold_back(call, request, data);
  }
}

void OpenFile::truncate(fuse_req_t call, std::uint64_t size, const struct stat& status) {
  status_ = status;
  if (client_ && has_gap_before(size)) {
    fill_gap(call, size);
  } else {
    ::fuse_reply_attr(call, &status_, 0);
  }
  truncated_ = true;
  node_->written_until = size;
}

std::uint64_t OpenFile::extend(std::uint64_t end) {
  return has_gap_before(end) ? std::exchange(node_->written_until, end) : end;
}

bool OpenFile::has_gap_before(std::uint64_t offset) const {
  return truncated_ && offset > node_->written_until;
}

void OpenFile::fill_gap(fuse_req_t call, std::uint64_t until) {
  hold_back(call, {.op = Op::zero, .offset = node_->written_until, .length = until - node_->written_until},
            {}, true);
  send_backlog(*client_);
}

void OpenFile::gap_filled(fuse_req_t call, int error) {
  filling_gap_.reset();
  if (call == nullptr) {
    if (error != 0) gap_error_ = error;
  } else if (error != 0) {
    ::fuse_reply_err(call, error);
  } else {
    ::fuse_reply_attr(call, &status_, 0);
  }
}

// Answers the call if the memory is not to be had.
bool OpenFile::charge(fuse_req_t call, std::uint64_t bytes) {
  if (!node_->quota || node_->quota->charge(bytes)) return true;
  node_->faults.report(
      "disk {}: refusing requests, as they have reached their limit of {}MiB of memory; close some of its "
      "open files",
      node_->file.name, channel::most_buffer_bytes() / kMiB);
  ::fuse_reply_err(call, ENOMEM);
  return false;
}

void OpenFile::send(channel::AsyncClient& client, fuse_req_t call, const Request& request,
                    std::span<const std::byte> data) {
  if (request.op == Op::write && gap_error_ != 0) return fail(call, gap_error_);
  std::uint32_t& buffered = buffered_[client.next_slot()];
  if ((request.op == Op::read || request.op == Op::write) && request.length > buffered) {
    if (!charge(call, request.length - buffered)) return;
    buffered = static_cast<std::uint32_t>(request.length);
  }
  calls_[client.send(request, data)] = call;
  ++node_->requests;
  unrung_ = true;
}

// All disks share one queue in the kernel, so we must take every write from it, however slow its disk. It
// cannot be cut short to save memory: the loop driver would take that for all of it.
void OpenFile::hold_back(fuse_req_t call, const Request& request, std::span<const std::byte> data, bool gap) {
  if (!charge(call, data.size())) return;
  backlog_.push_back({call, request, {data.begin(), data.end()}, gap});
  ++node_->requests;
}

void OpenFile::forget(const Waiting& waiting) {
  if (node_->quota) node_->quota->refund(waiting.data.size());
  --node_->requests;
}

fuse_req_t OpenFile::take_call(std::uint32_t slot) {
  --node_->requests;
  return std::exchange(calls_[slot], nullptr);
}

// The engine drops a channel that keeps ringing for nothing, as reads at the end of the file would make it.
void OpenFile::ring() {
  if (client_ && std::exchange(unrung_, false)) client_->ring();
}

void OpenFile::answered(const Request& request, int error, std::span<const std::byte> data) {
  fuse_req_t call = take_call(request.slot);
  if (request.slot == filling_gap_) {
    gap_filled(call, error);
  } else if (error == 0 && request.op == Op::read) {
    ::fuse_reply_buf(call, reinterpret_cast<const char*>(data.data()), data.size());
  } else if (error == 0 && request.op == Op::write) {
    ::fuse_reply_write(call, request.length);
  } else {
    ::fuse_reply_err(call, error);
  }
}

// There is never both room and a backlog afterwards, so new requests cannot overtake waiting ones.
void OpenFile::send_backlog(channel::AsyncClient& client) {
  if (backlog_.empty()) return;
  for (; !backlog_.empty() && has_room(); backlog_.pop_front()) {
    const Waiting& next = backlog_.front();
    forget(next);
    if (next.fills_gap) filling_gap_ = client.next_slot();
    send(client, next.call, next.request, next.data);
  }
  ring();
}

// A process cannot die while we hold its request, and the next engine may be minutes away. It may even be
// waiting for that very death, if the last one was killed while it opened a file of ours.
void OpenFile::release_the_dying(channel::AsyncClient& client) {
  if (is_dying(opening_.call)) return end(EINTR);
  for (std::uint32_t slot = 0; slot < kSlots; ++slot) {
    if (!is_dying(calls_[slot])) continue;
    client.withdraw(slot);
    if (slot == filling_gap_) filling_gap_.reset();
    ::fuse_reply_err(take_call(slot), EINTR);
  }
  std::erase_if(backlog_, [this](const Waiting& waiting) {
    if (!is_dying(waiting.call)) return false;
    forget(waiting);
    ::fuse_reply_err(waiting.call, EINTR);
    return true;
  });
}

// Hangs up first: whoever sees the error may count on the engine dropping what it had not begun.
void OpenFile::end(int error) {
  client_.reset();
  if (opening_.call != nullptr) ::fuse_reply_err(std::exchange(opening_.call, nullptr), error);
  for (std::uint32_t slot = 0; slot < kSlots; ++slot) {
    if (calls_[slot] != nullptr || slot == filling_gap_) fail(take_call(slot), error);
  }
  filling_gap_.reset();
  for (const Waiting& waiting : backlog_) {
    forget(waiting);
    fail(waiting.call, error);
  }
  backlog_.clear();
}

}  // namespace fairdisk::fuse
