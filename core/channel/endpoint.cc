#include "core/channel/endpoint.h"

#include "core/base/unix_socket.h"
#include "core/channel/doorbell.h"

namespace fairdisk::channel {
namespace {

// A doorbell can come late, after its request was taken, but only one for each sender.
constexpr std::uint32_t kMostIdleRings = kMaxSlots;

// Copies first and checks the copy, since the slot can change in between.
std::optional<Request> copy_request(const Slot& slot, std::uint32_t index) {
  const std::uint32_t op = slot.op.load(std::memory_order_relaxed);
  const std::uint32_t flags = slot.flags.load(std::memory_order_relaxed);
  const Request request{.slot = index,
                        .op = static_cast<Op>(op),
                        .fua = (flags & Slot::kFua) != 0,
                        .offset = slot.offset.load(std::memory_order_relaxed),
                        .length = slot.length.load(std::memory_order_relaxed),
                        .no_hole = (flags & Slot::kNoHole) != 0,
                        .status = static_cast<Op>(op) == Op::read && (flags & Slot::kStatus) != 0};
  if (op > static_cast<std::uint32_t>(Op::zero)) return std::nullopt;
  if (request.op == Op::flush) return Request{.slot = index, .op = Op::flush};

  if (request.length == 0 || !ends_in_range(request)) return std::nullopt;
  if ((request.op == Op::read || request.op == Op::write) && request.payload() > kMaxTransfer)
    return std::nullopt;
  return request;
}

}  // namespace

Endpoint::Endpoint(Fd socket, Hello hello, const DiskInfo& disk, std::shared_ptr<const void> reference)
    : socket_(std::move(socket)),
      client_(std::move(hello.client)),
      taken_(hello.slots),
      window_(hello.window),
      reference_(std::move(reference)) {
  const Fd memory = SharedMemory::create(hello.slots);
  memory_ = SharedMemory(memory.get(), hello.slots);
  send_grant(socket_.get(), disk, memory.get());
}

std::optional<Request> Endpoint::take() {
  const Cell cell = memory_.cell(position_).load(std::memory_order_acquire);
  if (broken_ || cell.sequence != position_ + 1) return std::nullopt;

  std::optional<Request> request;
  if (cell.slot < slots() && !taken_[cell.slot]) request = copy_request(memory_.slot(cell.slot), cell.slot);
  if (!request) {
    broken_ = true;
    return std::nullopt;
  }
  taken_[cell.slot] = true;
  ++position_;
  rings_ = 0;
  return request;
}

void Endpoint::answer(std::uint32_t slot, int error) {
  taken_[slot] = false;
  memory_.slot(slot).error.store(error, std::memory_order_relaxed);
  memory_.slot(slot).finish();
  memory_.answer_cell(answers_).store({.sequence = answers_ + 1, .slot = slot});
  ++answers_;
}

// We set the flag and then look at the ring; a sender writes the ring and then looks at the flag. All four
// are sequentially consistent, so at least one of us sees the other.
bool Endpoint::arm() {
  if (std::exchange(announced_, answers_) != answers_)
    ring_if_armed(memory_.header().listening, socket_.get());
  std::atomic<std::uint32_t>& armed = memory_.header().armed;
  if (armed.load() == 0) armed.store(1);
  return !request_waits();
}

void Endpoint::disarm() { memory_.header().armed.store(0, std::memory_order_relaxed); }

bool Endpoint::request_waits() const {
  return !broken_ && memory_.cell(position_).load().sequence == position_ + 1;
}

bool Endpoint::drain() { return drain_doorbells(socket_.get()) && ++rings_ <= kMostIdleRings; }

bool Endpoint::gone() const { return hung_up(socket_.get()) || (client_ && hung_up(client_.get())); }

}  // namespace fairdisk::channel
