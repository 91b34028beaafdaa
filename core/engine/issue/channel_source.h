#pragma once

#include <memory>

#include "core/channel/endpoint.h"
#include "core/engine/source.h"
#include "core/store/ring.h"

namespace fairdisk::engine {

// Takes commands from a channel, and watches its socket on the ring.
class ChannelSource final : public Source, private CompletionHandler {
 public:
  ChannelSource(store::Ring& ring, std::unique_ptr<channel::Endpoint> endpoint)
      : ring_(ring), endpoint_(std::move(endpoint)) {}

  std::uint32_t slots() const override { return endpoint_->slots(); }
  std::uint32_t window() const override { return endpoint_->window(); }

  void open(Listener& listener) override;
  std::optional<Arrival> take() override;
  void answer(std::uint32_t slot, int error) override { endpoint_->answer(slot, error); }

  bool arm() override { return endpoint_->arm(); }
  void disarm() override { endpoint_->disarm(); }
  bool gone() const override { return endpoint_->gone(); }
  std::array<int, 2> sockets() const override { return {endpoint_->socket(), endpoint_->client_socket()}; }

  void close() override;
  bool quiet() const override { return !polling_; }

 private:
  void watch();
  void completed(int result) override;

  store::Ring& ring_;
  std::unique_ptr<channel::Endpoint> endpoint_;
  Listener* listener_ = nullptr;
  bool polling_ = false;
};

}  // namespace fairdisk::engine
