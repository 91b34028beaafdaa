#include "tests/core/engine/simulation/client.h"

#include <algorithm>
#include <cstring>
#include <deque>

#include "core/base/process.h"

namespace fairdisk::engine::simulation {
namespace {

// Room to widen any command to whole sectors.
constexpr std::uint64_t kBufferSize = Client::kLargestCommand + store::kMaxSectorSize;

constexpr int kPoison = 0xEE;  // in a buffer that the engine is to fill

// The engine polls a source's sockets before it asks whether that has gone.
int hung_up_descriptor() {
  static const Fd read_end = std::move(Pipe().read_end);
  return read_end.get();
}

}  // namespace

class Client::Channel final : public Source, private CompletionHandler {
 public:
  Channel(Client& client, SimulatedRuntime& runtime) : client_(client), runtime_(runtime) {
    client.channel_ = this;
    for (std::uint32_t slot = 0; slot < kSlots; ++slot) {
      if (client.slots_[slot]) waiting_.push_back(slot);
    }
  }
  ~Channel() override { client_.channel_ = nullptr; }

  void post(std::uint32_t slot) {
    waiting_.push_back(slot);
    if (std::exchange(armed_, false)) notify(kDoorbell);
  }
  void hang_up() {
    client_.timeline_.after(client_.timeline_.up_to(30ms), scope_, [this] { notify(kHangUp); });
  }

  std::uint32_t slots() const override { return kSlots; }
  std::uint32_t window() const override { return kSlots; }

  void open(Listener& listener) override {
    listener_ = &listener;
    listener.commands_wait();
  }

  std::optional<Arrival> take() override {
    if (waiting_.empty()) return std::nullopt;
    const std::uint32_t slot = waiting_.front();
    waiting_.pop_front();
    const auto& [command, id] = *client_.slots_[slot];
    if (command.op == Op::read) std::memset(data(slot), kPoison, command.length);
    if (command.op == Op::write) client_.model_.fill(id, data(slot));
    return Arrival{slot, command, data(slot)};
  }
  void answer(std::uint32_t slot, int error) override { client_.answered(slot, error, data(slot)); }

  bool arm() override { return armed_ = waiting_.empty(); }
  void disarm() override { armed_ = false; }
  bool gone() const override { return client_.dead_; }
  std::array<int, 2> sockets() const override { return {gone() ? hung_up_descriptor() : -1, -1}; }
  void close() override { listener_ = nullptr; }
  bool quiet() const override { return notices_ == 0; }

 private:
  enum Notice : int { kDoorbell, kHangUp };

  std::byte* data(std::uint32_t slot) const {
    if (!client_.slots_[slot]) throw Violation("a command was answered twice");
    return buffers_.data() + slot * kBufferSize +
           client_.slots_[slot]->command.offset % store::kMaxSectorSize;
  }

  void notify(Notice notice) {
    ++notices_;
    runtime_.complete(*this, {notice});
  }
  void completed(int notice) override {
    --notices_;
    if (listener_ != nullptr) notice == kHangUp ? listener_->hung_up() : listener_->commands_wait();
  }

  Client& client_;
  SimulatedRuntime& runtime_;
  Scope scope_;
  Mapping buffers_ = Mapping::anonymous(kSlots * kBufferSize);
  std::deque<std::uint32_t> waiting_;
  Listener* listener_ = nullptr;
  bool armed_ = false;
  int notices_ = 0;  // on the ring
};

void Client::connect(const Daemon::Served& disk) {
  disk.runtime.call([this, &disk](IssueLoop& loop) { attach(loop, disk); });
}

void Client::attach(IssueLoop& loop, const Daemon::Served& disk) {
  if (dead_) return;
  const Admission admission =
      loop.lease(disk.uuid).admit({.holder = {.kind = Holder::Kind::process, .pid = pid_}, .token = token_});
  const DiskModel::Tick now = model_.connected();
  if (!token_) first_connected_ = now;
  token_ = admission.token;
  loop.attach(disk.uuid, admission,
              [&](store::Ring& /*ring*/) { return std::make_unique<Channel>(*this, disk.runtime); });
}

void Client::die() {
  if (std::exchange(dead_, true)) return;
  for (const std::optional<Sent>& sent : slots_) {
    if (sent) model_.abandoned(sent->id);
  }
  if (channel_ != nullptr) channel_->hang_up();
}

std::uint32_t Client::unanswered() const {
  return dead_
             ? 0
             : static_cast<std::uint32_t>(std::ranges::count(slots_, true, &std::optional<Sent>::has_value));
}

void Client::send(const Command& command) {
  const auto slot = std::ranges::find(slots_, false, &std::optional<Sent>::has_value);
  *slot = {command, model_.sent(command)};
  if (channel_ != nullptr) channel_->post(static_cast<std::uint32_t>(slot - slots_.begin()));
}

void Client::answered(std::uint32_t slot, int error, const std::byte* data) {
  if (dead_) return;
  const auto [command, id] = *std::exchange(slots_[slot], std::nullopt);
  timeline_.note(id);
  timeline_.note(error);
  error == 0 ? model_.succeeded(id, data, first_connected_) : model_.failed(id);
  on_answer_(*this, command, error);
}

}  // namespace fairdisk::engine::simulation
