#include "nbd/direct/transmission.h"

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <utility>

#include "core/channel/request.h"

namespace fairdisk::nbd::direct {
namespace {

using channel::kBufferAlignment;
using control::Op;

static_assert(channel::kBufferSize <= Arena::kOwn);

// The payload of a refused write is read and dropped, up to this size, as nbdkit does.
constexpr std::uint64_t kMaxDiscarded = 2 * wire::kMaxPayload;

Op op_of(std::uint16_t command) {
  switch (command) {
    case wire::kRead:
    case wire::kBlockStatus: return Op::read;
    case wire::kWrite: return Op::write;
    case wire::kTrim: return Op::trim;
    case wire::kZeroes: return Op::zero;
    default: return Op::flush;
  }
}

std::uint32_t on_the_wire(int error) {
  switch (error) {
    case 0: return 0;
    case EBUSY:  // another holds the disk
    case EPERM: return wire::kPerm;
    case ENOMEM: return wire::kNoMem;
    case EINVAL: return wire::kInval;
    case ENOSPC: return wire::kNoSpace;
    default: return wire::kIo;
  }
}

template <typename... Fields>
std::span<std::byte> put(std::span<std::byte> into, const Fields&... fields) {
  std::size_t size = 0;
  (std::memcpy(&into[std::exchange(size, size + sizeof fields)], &fields, sizeof fields), ...);
  return into.first(size);
}

// Puts NBD's form of the engine's answer in its place.
std::span<std::byte> extents_at(std::byte* place, bool only_one) {
  channel::BlockStatus status;
  std::memcpy(static_cast<void*>(&status), place, sizeof status);
  std::size_t size = 0;
  for (const auto& [length, flags] : status.answer().first(only_one ? 1 : status.count)) {
    const wire::Extent extent{length, (flags & channel::BlockStatus::kZero) != 0 ? wire::kHoleAndZero : 0};
    size += put({place + size, sizeof extent}, extent).size();
  }
  return {place, size};
}

}  // namespace

engine::Command Transmission::Slot::part() const {
  engine::Command next = rest;
  if (control::moves_data(rest.op) && !rest.status)
    next.length = channel::first_piece(rest.offset, rest.length);
  return next;
}

std::byte* Transmission::Slot::place(std::uint64_t offset) const {
  return buffer.data() + (offset - round_down(streamed ? offset : start, kBufferAlignment));
}

Transmission::Transmission(const ExportInfo& export_info, Arena& arena)
    : export_info_(export_info), arena_(arena), free_(slots_.begin(), slots_.end()) {}

std::optional<engine::Arrival> Transmission::take() {
  while (due_.empty() && blocked_on_ == BlockedOn::nothing) parse();
  if (due_.empty()) return std::nullopt;
  const Slot& slot = due_.front();
  due_.pop_front();
  return engine::Arrival{.slot = static_cast<std::uint32_t>(&slot - slots_.data()),
                         .command = slot.part(),
                         .data = slot.buffer.empty() ? nullptr : slot.place(slot.rest.offset)};
}

// As many as there is room for, if the next requests are like the last.
std::uint32_t Transmission::window() const {
  return static_cast<std::uint32_t>(
      std::clamp<std::size_t>(arena_.potential() / last_buffer_size_, 1, kSlots));
}

void Transmission::received(std::size_t size) {
  input_.received(size);
  blocked_on_ = BlockedOn::nothing;
}

// A request that has come only in part gets no reply.
void Transmission::end_of_input() {
  if (stage_ != Stage::header) release(*current_);
  move_to(Stage::ended);
}

// Takes one step, or notes what is lacking for it.
void Transmission::parse() {
  switch (stage_) {
    case Stage::header: return read_header();
    case Stage::buffer: return find_buffer();
    case Stage::discard: return discard_payload();
    case Stage::payload: return input_.delivered() ? submit() : block_on(BlockedOn::input);
    case Stage::streaming:
    case Stage::ended: blocked_on_ = BlockedOn::space;
  }
}

void Transmission::read_header() {
  const std::optional<wire::Request> request = free_.empty() ? std::nullopt : input_.next_request();
  if (!request) return block_on(free_.empty() ? BlockedOn::space : BlockedOn::input);
  if (request->magic != wire::kRequestMagic) return fail("a request has the wrong magic number");
  disconnected_ = request->command == wire::kDisconnect;
  if (disconnected_) return move_to(Stage::ended);
  const std::uint64_t payload = request->command == wire::kWrite ? request->length.value() : 0;
  if (payload > kMaxDiscarded) return fail("a write is far too long");

  current_ = &free_.front();
  free_.pop_front();
  ++busy_;
  current_->rest = {
      op_of(request->command), (request->flags & wire::kFua) != 0,    request->offset,
      request->length,         (request->flags & wire::kNoHole) != 0, request->command == wire::kBlockStatus};
  current_->start = request->offset;
  current_->cookie = request->cookie;
  current_->one_extent = (request->flags & wire::kOneExtent) != 0;

  if (const int error = export_info_.refusal(*request)) return refuse(error, payload);
  if (control::moves_data(current_->rest.op)) return move_to(Stage::buffer);
  submit();
}

void Transmission::find_buffer() {
  Slot& slot = *current_;
  const std::uint64_t size = slot.rest.status ? sizeof(channel::BlockStatus) : slot.rest.length;
  last_buffer_size_ = round_up(slot.start % kBufferAlignment + size, kBufferAlignment);
  slot.buffer = arena_.take(last_buffer_size_);
  if (slot.buffer.empty() && busy_ > 1) return block_on(BlockedOn::space);
  slot.streamed = slot.buffer.empty();
  if (slot.streamed) slot.buffer = arena_.take(channel::kBufferSize);
  if (slot.rest.status) put({slot.place(slot.start), size}, channel::BlockStatus());
  if (slot.rest.op == Op::write) return await_payload();
  submit();
}

void Transmission::await_payload() {
  const Slot& slot = *current_;
  input_.deliver({slot.place(slot.rest.offset), slot.streamed ? slot.part().length : slot.rest.length});
  move_to(Stage::payload);
}

void Transmission::submit() {
  due_.push_back(*current_);
  move_to(current_->streamed ? Stage::streaming : Stage::header);
}

void Transmission::refuse(int error, std::uint64_t payload) {
  refusal_ = error;
  unwanted_ = payload;
  move_to(Stage::discard);
}

void Transmission::discard_payload() {
  unwanted_ -= input_.discard(unwanted_);
  if (unwanted_ > 0) return block_on(BlockedOn::input);
  reply(*current_, refusal_);
  move_to(Stage::header);
}

void Transmission::fail(const char* why) {
  fault_ = why;
  move_to(Stage::ended);
}

void Transmission::answer(std::uint32_t index, int error) {
  Slot& slot = slots_[index];
  const engine::Command part = slot.part();
  slot.rest.offset += part.length;
  slot.rest.length -= part.length;

  if (slot.streamed) return answer_streamed(slot, part, error);
  if (error == 0 && slot.rest.length > 0) return due_.push_back(slot);
  if (error != 0 || part.op != Op::read) return reply(slot, error);
  if (part.status) return reply(slot, 0, extents_at(slot.place(slot.start), slot.one_extent));
  reply(slot, 0, {slot.place(slot.start), part.end() - slot.start});
}

void Transmission::answer_streamed(Slot& slot, const engine::Command& part, int error) {
  if (part.op == Op::write) {
    if (error == 0 && slot.rest.length > 0) return await_payload();
    slot.streamed = false;
    return refuse(error, slot.rest.length);
  }
  const bool first = part.offset == slot.start;
  if (error != 0 && !first) return fail("a read failed after its reply had begun");
  if (error != 0) slot.rest.length = 0;
  reply(slot, error, {slot.place(part.offset), error == 0 ? part.length : 0});
  if (!first) slot.unsent.front() = {};
}

void Transmission::reply(Slot& slot, int error, std::span<std::byte> data) {
  const auto chunk = [&slot](wire::ChunkType type, std::uint64_t length, const auto&... fields) {
    const auto size = static_cast<std::uint32_t>((sizeof fields + ... + length));
    return put(slot.head, wire::Chunk{.type = type, .cookie = slot.cookie, .length = size}, fields...);
  };
  std::span<std::byte> head;
  if (!export_info_.structured || slot.rest.op != Op::read) {
    head = put(slot.head, wire::Reply{.error = on_the_wire(error), .cookie = slot.cookie});
  } else if (error != 0) {
    head = chunk(wire::kErrorChunk, 0, wire::U32(on_the_wire(error)), wire::U16(0));
  } else if (slot.rest.status) {
    head = chunk(wire::kExtents, data.size(), wire::U32(wire::kAllocationId));
  } else {
    head = chunk(wire::kOffsetData, slot.rest.end() - slot.start, wire::U64(slot.start));
  }
  slot.unsent = {head, data};
  output_.push_back(slot);
}

std::size_t Transmission::gather(std::span<iovec> into) const {
  std::size_t count = 0;
  for (const Slot& slot : output_) {
    for (const std::span<std::byte> bytes : slot.unsent) {
      if (count == into.size()) return count;
      if (!bytes.empty()) into[count++] = {bytes.data(), bytes.size()};
    }
  }
  return count;
}

void Transmission::sent(std::size_t size) {
  while (size > 0) {
    Slot& slot = output_.front();
    for (std::span<std::byte>& bytes : slot.unsent) {
      const std::size_t gone = std::min(size, bytes.size());
      bytes = bytes.subspan(gone);
      size -= gone;
      if (!bytes.empty()) return;
    }
    output_.pop_front();
    if (slot.streamed && slot.rest.length > 0) {
      due_.push_back(slot);
    } else {
      if (slot.streamed) move_to(Stage::header);
      release(slot);
    }
  }
}

void Transmission::release(Slot& slot) {
  if (!slot.buffer.empty()) arena_.give_back(slot.buffer);
  slot.buffer = {};
  slot.streamed = false;
  free_.push_front(slot);
  --busy_;
  if (blocked_on_ == BlockedOn::space) blocked_on_ = BlockedOn::nothing;
}

void Transmission::move_to(Stage stage) {
  stage_ = stage;
  blocked_on_ = BlockedOn::nothing;
}

}  // namespace fairdisk::nbd::direct
