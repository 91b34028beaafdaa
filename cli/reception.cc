#include "cli/reception.h"

#include <fmt/core.h>
#include <sys/socket.h>

#include "core/base/error.h"
#include "core/base/log.h"
#include "core/channel/endpoint.h"
#include "core/store/pool.h"

namespace fairdisk::cli {
namespace {

using Kind = channel::Hello::Kind;

// A front end says hello as soon as it has connected. One that was too slow connects again.
constexpr std::chrono::seconds kHelloPatience{10};

// An earlier release's front end cannot say when its connection began, so any loss may have been its own.
std::uint32_t losses_known_to(const channel::Hello& hello, const store::LossRecord::Entry& record) {
  return hello.losses.value_or(hello.intent == channel::Intent::resume ? 0 : record.losses.load());
}

}  // namespace

Reception::Reception(admin::Loop& loop, std::filesystem::path socket, engine::Engine& engine,
                     store::Pool& pool)
    : loop_(loop), engine_(engine), pool_(pool), listener_(std::move(socket), SOCK_SEQPACKET) {
  loop_.on_connections(listener_.fd(), [this](Fd accepted) { await_hello(std::move(accepted)); });
}

void Reception::disk_served(const ServedDisk& disk) {
  const config::Disk& settings = disk.settings;
  gate_.set_rules(disk.uuid, settings.access.read_only, settings.access.shared);
  disks_[settings.name] = {disk.uuid, settings.size, pool_.device().sector_size};
}

void Reception::disk_gone(const ServedDisk& disk) {
  disks_.erase(disk.settings.name);
  gate_.forget(disk.uuid);
}

void Reception::await_hello(Fd socket) {
  loop_.when_readable(std::move(socket), kHelloPatience, [this](Fd readable) { greet(std::move(readable)); });
}

// Only a fault in the hello is refused. If we fail to set the channel up, for want of memory say, the
// socket just closes, and so the front end tries again.
void Reception::greet(Fd socket) {
  std::optional<channel::Hello> hello;
  channel::DiskInfo disk;
  try {
    hello = channel::receive_hello(socket.get());
    if (!hello) return await_hello(std::move(socket));
    if (hello->kind == Kind::list) return channel::send_list(socket.get(), names());
    disk = find(*hello);
  } catch (const Error& error) {
    log::debug("refused a front end: {}", error.what());
    return channel::refuse(socket.get(), error.what());
  }
  WriterGate::Pass pass = gate_.admit(disk.uuid, hello->intent, hello->client.get());
  disk.writing = pass.writing;
  disk.losses = losses_known_to(*hello, pool_.losses().of(disk.uuid));
  engine_.attach(disk.uuid, std::make_unique<channel::Endpoint>(std::move(socket), std::move(*hello), disk,
                                                                std::move(pass.read_only)));
}

std::vector<std::string> Reception::names() const {
  std::vector<std::string> names;
  names.reserve(disks_.size());
  for (const auto& entry : disks_) names.push_back(entry.first);
  return names;
}

const channel::DiskInfo& Reception::find(const channel::Hello& hello) const {
  const bool by_name = hello.kind == Kind::open;
  for (const auto& [name, disk] : disks_) {
    if (by_name ? name == hello.name : disk.uuid == hello.uuid) return disk;
  }
  throw Error(fmt::format("no disk \"{}\" is served; `fairdisk status` lists those that are",
                          by_name ? hello.name : hello.uuid.text()));
}

}  // namespace fairdisk::cli
