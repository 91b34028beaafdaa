#include "core/channel/async_client.h"

#include <algorithm>
#include <utility>

#include "core/base/error.h"
#include "core/channel/doorbell.h"

namespace fairdisk::channel {
namespace {

// The request's data if it is an `op`, and otherwise nothing.
std::span<std::byte> data_of(Op op, const Request& request, const SharedMemory& memory) {
  if (request.op != op) return {};
  return memory.buffer(request.slot).subspan(request.offset % kBufferAlignment, request.length);
}

}  // namespace

AsyncClient::AsyncClient(std::filesystem::path engine_socket, Hello hello,
                         std::chrono::milliseconds reconnect)
    : unanswered_(hello.slots), connector_(std::move(engine_socket), std::move(hello), reconnect) {
  for (auto slot = static_cast<std::uint32_t>(unanswered_.size()); slot > 0; --slot)
    free_.push_back(slot - 1);
}

void AsyncClient::advance(Listener& listener) {
  if (connected()) {
    const bool alive = drain_doorbells(socket_.get());
    collect(listener);  // an answer that came before the hang-up stands
    if (!alive) socket_.reset();
  } else if (std::optional<Link> link = connector_.advance()) {
    join(std::move(*link));
  }
}

// We set the flag and then look at the ring; the engine writes the ring and then looks at the flag.
// Setting it first costs a needless doorbell now and then, but a busy channel cannot keep us here.
void AsyncClient::collect(Listener& listener) {
  memory_.header().listening.store(1);
  for (;; ++collected_) {
    const Cell cell = memory_.answer_cell(collected_).load();
    if (cell.sequence != collected_ + 1) return;
    const std::optional<Request> request = std::exchange(unanswered_.at(cell.slot), std::nullopt);
    if (!request) throw Error("the engine has answered a request that was not made");
    free_.push_back(cell.slot);
    listener.answered(*request, memory_.slot(cell.slot).error.load(std::memory_order_relaxed),
                      data_of(Op::read, *request, memory_));
  }
}

// Each engine gets new memory, because a dead one's reads can still land in the old.
void AsyncClient::join(Link link) {
  const SharedMemory old =
      std::exchange(memory_, SharedMemory(link.memory.get(), static_cast<std::uint32_t>(unanswered_.size())));
  socket_ = std::move(link.socket);
  if (!disk_) disk_ = link.disk;
  sent_ = collected_ = 0;
  memory_.header().listening.store(1);
  for (const std::optional<Request>& request : unanswered_) {
    if (request) post(*request, data_of(Op::write, *request, old));
  }
  if (sent_ > 0) ring();
}

std::uint32_t AsyncClient::send(Request request, std::span<const std::byte> data) {
  request.slot = free_.back();
  free_.pop_back();
  unanswered_[request.slot] = request;
  post(request, data);
  return request.slot;
}

void AsyncClient::post(const Request& request, std::span<const std::byte> data) {
  std::ranges::copy(data, data_of(Op::write, request, memory_).begin());
  memory_.slot(request.slot).fill(request);
  memory_.cell(sent_).store({.sequence = sent_ + 1, .slot = request.slot});
  ++sent_;
}

void AsyncClient::ring() {
  if (connected()) ring_if_armed(memory_.header().armed, socket_.get());
}

void AsyncClient::withdraw(std::uint32_t slot) {
  unanswered_[slot].reset();
  free_.push_back(slot);
}

}  // namespace fairdisk::channel
