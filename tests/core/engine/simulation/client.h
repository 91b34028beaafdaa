#pragma once

#include <array>
#include <functional>
#include <optional>

#include "tests/core/engine/simulation/daemon.h"
#include "tests/core/engine/simulation/model.h"

namespace fairdisk::engine::simulation {

// A client with its front end. Like the real ones it outlives engines, shows the next its token, and repeats
// what was unanswered. It tells its disk's model all that it sends and hears.
class Client {
 public:
  static constexpr std::uint32_t kSlots = 8;
  static constexpr std::uint64_t kLargestCommand = 256 * kKiB;

  using OnAnswer = std::function<void(Client&, const Command&, int error)>;

  // It must outlive the daemons that it connects to.
  Client(Timeline& timeline, DiskModel& model, pid_t pid, OnAnswer on_answer)
      : timeline_(timeline), model_(model), pid_(pid), on_answer_(std::move(on_answer)) {}

  void connect(const Daemon::Served& disk);
  void die();  // the engine hears of it a little later, or when it asks
  bool is_dead() const { return dead_; }

  std::uint32_t unanswered() const;
  void send(const Command& command);  // while a slot is free

 private:
  class Channel;
  struct Sent {
    Command command;
    DiskModel::CommandId id;
  };

  void attach(IssueLoop& loop, const Daemon::Served& disk);
  void answered(std::uint32_t slot, int error, const std::byte* data);

  Timeline& timeline_;
  DiskModel& model_;
  pid_t pid_;
  OnAnswer on_answer_;

  std::array<std::optional<Sent>, kSlots> slots_;
  Channel* channel_ = nullptr;  // the engine owns it
  std::optional<std::uint32_t> token_;
  DiskModel::Tick first_connected_ = 0;
  bool dead_ = false;
};

}  // namespace fairdisk::engine::simulation
