// One connection after its handshake: bytes in, commands out, answers in, bytes out. Nothing here does IO.
//
// Each request has a slot, and one buffer for all its data, from its header to the last byte of its reply.
// While there is no slot or no buffer, no more is read. A read or write goes to the engine in parts, one
// after the other, and the same ones as through nbdkit. Its reply waits for the last part, since that
// cannot report an error once its data has begun.
//
// Only if the disk's other connections hold so much that a request cannot have its buffer at all, it is
// *streamed*: it has the connection to itself, and its parts pass through one small buffer. A streamed read
// that fails after its first part ends the connection.
#pragma once

#include <sys/uio.h>

#include <array>
#include <boost/intrusive/slist.hpp>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>

#include "core/base/arena.h"
#include "core/engine/source.h"
#include "nbd/direct/export_info.h"
#include "nbd/direct/receive_buffer.h"
#include "nbd/direct/wire.h"

namespace fairdisk::nbd::direct {

class Transmission {
 public:
  // The whole queue of the kernel's client.
  static constexpr std::uint32_t kSlots = 128;

  // `arena` has room for kSlots blocks.
  Transmission(const ExportInfo& export_info, Arena& arena);
  Transmission(const Transmission&) = delete;
  Transmission& operator=(const Transmission&) = delete;

  // The engine's side, as in engine::Source.
  std::optional<engine::Arrival> take();
  void answer(std::uint32_t index, int error);
  std::uint32_t window() const;

  // Whether take() may have more than when it last returned nothing.
  bool can_proceed() const { return blocked_on_ == BlockedOn::nothing || !due_.empty(); }

  // From the client. The three after wants_input() are for while that holds.
  bool wants_input() const { return blocked_on_ == BlockedOn::input; }
  ReceiveBuffer::Iovecs iovecs() { return input_.iovecs(); }
  void received(std::size_t size);
  void end_of_input();
  std::span<const std::byte> unread() const { return input_.unread(); }
  bool disconnected() const { return disconnected_; }  // NBD_CMD_DISC has been read

  // To the client. gather() fills in the first of what is to be sent, and returns how many entries it used.
  bool has_output() const { return !output_.empty(); }
  std::size_t gather(std::span<iovec> into) const;
  void sent(std::size_t size);

  // The client has asked for all that it will, and has had every reply.
  bool finished() const { return stage_ == Stage::ended && busy_ == 0; }

  // Why the connection cannot go on, or null.
  const char* fault() const { return fault_; }

 private:
  enum class Stage : std::uint8_t { header, buffer, payload, discard, streaming, ended };
  enum class BlockedOn : std::uint8_t { nothing, input, space };

  struct Slot
      : boost::intrusive::slist_base_hook<boost::intrusive::link_mode<boost::intrusive::normal_link>> {
    engine::Command part() const;  // the next
    std::byte* place(std::uint64_t offset) const;

    engine::Command rest;  // what the engine has yet to answer
    std::uint64_t start = 0;
    std::span<std::byte> buffer;
    bool streamed = false;
    bool one_extent = false;
    std::uint64_t cookie = 0;
    std::array<std::byte, sizeof(wire::Chunk) + sizeof(wire::U64)> head{};  // of the reply
    std::array<std::span<std::byte>, 2> unsent;                             // of the reply, and of its data
  };
  using Slots = boost::intrusive::slist<Slot, boost::intrusive::cache_last<true>>;

  void parse();
  void read_header();
  void find_buffer();
  void await_payload();
  void submit();
  void refuse(int error, std::uint64_t payload);
  void discard_payload();
  void fail(const char* why);

  void answer_streamed(Slot& slot, const engine::Command& part, int error);
  void reply(Slot& slot, int error, std::span<std::byte> data = {});
  void release(Slot& slot);
  void move_to(Stage stage);
  void block_on(BlockedOn what) { blocked_on_ = what; }

  const ExportInfo export_info_;
  Arena& arena_;
  ReceiveBuffer input_;

  Stage stage_ = Stage::header;
  BlockedOn blocked_on_ = BlockedOn::input;
  Slot* current_ = nullptr;     // in the stages from `buffer` to `streaming`
  int refusal_ = 0;             // in `discard`
  std::uint64_t unwanted_ = 0;  // likewise
  std::size_t last_buffer_size_ = 1;
  const char* fault_ = nullptr;
  bool disconnected_ = false;

  std::array<Slot, kSlots> slots_;
  std::uint32_t busy_ = 0;
  Slots free_;  // the last one used comes first
  Slots due_;   // with a part for the engine
  Slots output_;
};

}  // namespace fairdisk::nbd::direct
