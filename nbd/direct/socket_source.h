#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "core/base/fault_log.h"
#include "core/base/fd.h"
#include "core/engine/source.h"
#include "core/store/ring.h"
#include "core/store/waits.h"
#include "nbd/direct/transmission.h"

namespace fairdisk::nbd::direct {

// What the connections of one disk share. Each holds it from its first moment to its last.
struct SharedState {
  // Four of the largest requests, or the kernel's whole queue sixteen times.
  static constexpr std::size_t kAllowance = 256 * kMiB;

  const std::string disk;
  Allowance allowance = kAllowance;
  FaultLog faults;  // for the disk's issue thread
};

// A client that has come to the end of its handshake.
struct Client {
  Fd socket;
  ExportInfo export_info;
  std::string welcome;  // the last bytes of the handshake, to be sent once the engine has the connection
  std::shared_ptr<SharedState> shared;
};

// Takes commands from a client's socket. The ring says when the socket is ready. Then one receive brings all
// the requests that wait, and one send takes all the replies of a turn, straight from their buffers.
class SocketSource final : public engine::Source {
 public:
  SocketSource(store::Ring& ring, Client client);

  std::uint32_t slots() const override { return Transmission::kSlots; }
  std::uint32_t window() const override { return transmission_.window(); }

  void open(Listener& listener) override;
  std::optional<engine::Arrival> take() override;
  void answer(std::uint32_t slot, int error) override;

  bool arm() override;
  void disarm() override {}
  bool gone() const override;
  bool leaving() const override { return deaf_ || transmission_.disconnected(); }
  std::array<int, 2> sockets() const override { return {client_.socket.get(), -1}; }

  void close() override;
  bool quiet() const override;

 private:
  bool receive();
  void send();
  bool over() const { return lost_ || transmission_.finished() || transmission_.fault() != nullptr; }
  bool said_goodbye() const;
  void note_closed();
  void hang_up();
  void wind_down();

  void note_ready(bool& ready, store::Wait::Outcome outcome);
  void note_loss(store::Wait::Outcome outcome);
  void shrink();
  void attend();

  Client client_;
  Arena arena_;
  Transmission transmission_;
  Listener* listener_ = nullptr;

  bool readable_ = false;
  bool writable_ = true;
  bool lost_ = false;      // nothing more can be sent
  bool deaf_ = false;      // it has closed its socket after NBD_CMD_DISC, and its requests must still be done
  std::size_t moved_ = 0;  // bytes received, or asked of the engine, in this turn

  store::SocketWait input_;
  store::SocketWait output_;
  store::SocketWait hang_up_;
  store::Timer idleness_;
  store::Timer linger_;
};

}  // namespace fairdisk::nbd::direct
