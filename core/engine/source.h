#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "core/engine/issue/steps.h"

namespace fairdisk::engine {

struct Arrival {
  std::uint32_t slot = 0;  // below Source::slots(), and not used again before it is answered
  Command command;         // has a length, unless it is a flush; need not fit the disk

  // Of a read or write: the first byte, aligned like the offset, with room around it up to whole sectors.
  // It stays mapped as long as the source lives. Others may change it at any time.
  std::byte* data = nullptr;
};

// Where one connection's commands come from. Used by the issue thread only, so nothing here may block.
class Source {
 public:
  class Listener {
   public:
    virtual ~Listener() = default;
    virtual void commands_wait() = 0;
    virtual void hung_up() = 0;
  };

  virtual ~Source() = default;

  virtual std::uint32_t slots() const = 0;
  virtual std::uint32_t window() const = 0;  // with this many unanswered, more may be queued out of sight

  virtual void open(Listener& listener) = 0;
  virtual std::optional<Arrival> take() = 0;
  virtual void answer(std::uint32_t slot, int error) = 0;

  // While a source is armed, the listener hears of new commands. arm() fails if some wait already.
  virtual bool arm() = 0;
  virtual void disarm() = 0;

  virtual bool gone() const = 0;                   // asks now, at some cost, and does not wait for hung_up()
  virtual std::array<int, 2> sockets() const = 0;  // gone() is false until one hangs up; -1 for none

  // Its client has said goodbye, and only the commands that it sent before that are left.
  virtual bool leaving() const { return false; }

  // The listener hears no more. Answers may still be given. The source can be destroyed once it is quiet.
  virtual void close() = 0;
  virtual bool quiet() const = 0;
};

}  // namespace fairdisk::engine
