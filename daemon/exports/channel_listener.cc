#include "daemon/exports/channel_listener.h"

#include <fmt/core.h>
#include <sys/socket.h>

#include "core/base/descriptors.h"
#include "core/base/error.h"
#include "core/base/log.h"
#include "core/channel/endpoint.h"
#include "core/channel/quota.h"
#include "core/store/pool.h"

namespace fairdisk::daemon {
namespace {

using Kind = channel::Hello::Kind;

// A front end says hello as soon as it has connected. One that was too slow connects again.
constexpr std::chrono::seconds kHelloTimeout{10};

// Of one disk, through all front ends: twice what its socket, its port and its file let in together.
constexpr int kMostChannels = 1024;

// Opening and closing a channel take the issue thread's time. All of a disk's can come back at once after a
// restart, but a tenant that opens its file in a loop gets a few percent of that thread.
constexpr RateLimit kNewChannels{.burst = kMostChannels, .interval = std::chrono::milliseconds(5)};

// Polling or closing anything else could block the issue thread, or keep the channel's own socket open.
bool is_stream_socket(const Fd& fd) {
  int type = 0;
  socklen_t size = sizeof type;
  return ::getsockopt(fd.get(), SOL_SOCKET, SO_TYPE, &type, &size) == 0 && type == SOCK_STREAM;
}

}  // namespace

ChannelListener::ChannelListener(admin::Loop& loop, std::filesystem::path socket, engine::Engine& engine,
                                 store::Pool& pool, Admissions& admissions)
    : loop_(loop),
      engine_(engine),
      pool_(pool),
      admissions_(admissions),
      listener_(std::move(socket), SOCK_SEQPACKET) {
  loop_.on_connections(listener_.fd(), [this](Fd accepted) { await_hello(std::move(accepted)); });
}

void ChannelListener::disk_served(const ServedDisk& disk) {
  const config::DiskSettings& settings = disk.settings;
  Export& known = disks_.try_emplace(settings.name, Export{.rate_limit = kNewChannels}).first->second;
  known.info = {disk.uuid, settings.size, pool_.device().sector_size};
  names_[disk.uuid] = settings.name;
  channel::Quota::create(listener_.path(), disk.uuid);
}

void ChannelListener::disk_gone(const ServedDisk& disk) {
  disks_.erase(disk.settings.name);
  names_.erase(disk.uuid);
  channel::Quota::remove(listener_.path(), disk.uuid);
}

void ChannelListener::await_hello(Fd socket) {
  loop_.when_readable(std::move(socket), kHelloTimeout,
                      [this](Fd readable) { read_hello(std::move(readable)); });
}

// Only a fault in the hello, or a disk's own limit, is refused. If we cannot set the channel up, for want of
// descriptors say, the socket just closes, and so the front end tries again.
void ChannelListener::read_hello(Fd socket) try {
  std::optional<channel::Hello> hello = channel::receive_hello(socket.get());
  if (!hello) return await_hello(std::move(socket));
  if (hello->kind == Kind::list) return channel::send_list(socket.get(), names());
  if (hung_up(socket.get())) return;  // before it takes a turn from those who wait
  if (descriptors_are_scarce()) return shortage_.report("new connections wait: {}", descriptor_shortage());
  enqueue(socket, std::move(*hello));
} catch (const Error& error) {
  log::debug("refused a front end: {}", error.what());
  channel::refuse(socket.get(), error.what());
}

// Takes the socket, unless it throws.
void ChannelListener::enqueue(Fd& socket, channel::Hello hello) {
  Export& disk = find(hello);
  if (disk.reference.use_count() > kMostChannels) {
    const std::string why = fmt::format("disk {} has reached its limit of {} connections; close some",
                                        names_.at(disk.info.uuid), kMostChannels);
    disk.faults.report("{}", why);
    throw Busy(why);
  }
  if (hello.client && !is_stream_socket(hello.client)) hello.client.reset();
  hello.kind = Kind::join;
  hello.uuid = disk.info.uuid;

  const auto now = RateLimit::Clock::now();
  const auto pending =
      std::make_shared<Pending>(Pending{std::move(socket), std::move(hello), disk.reference});
  loop_.after(disk.rate_limit.delay(now), [this, pending] { connect(std::move(*pending)); });
  disk.rate_limit.count(now);
}

// If the disk has gone meanwhile, the front end hears of that when it tries again.
void ChannelListener::connect(Pending pending) {
  const auto name = names_.find(pending.hello.uuid);
  if (name == names_.end() || hung_up(pending.socket.get())) return;
  channel::DiskInfo disk = disks_.at(name->second).info;
  engine::Admission admission;
  try {
    admission = admissions_.admit(disk.uuid, pending.socket.get(), pending.hello);
  } catch (const Unresponsive& error) {
    return shortage_.report("new connections wait: {}", error.what());
  } catch (const Error& error) {
    disks_.at(name->second).faults.report("disk {}: refused a client: {}", name->second, error.what());
    return channel::refuse(pending.socket.get(), error.what());
  }
  disk.writing = admission.writing;
  disk.token = admission.token;
  engine_.attach(disk.uuid, admission,
                 std::make_unique<channel::Endpoint>(std::move(pending.socket), std::move(pending.hello),
                                                     disk, std::move(pending.reference)));
}

std::vector<std::string> ChannelListener::names() const {
  std::vector<std::string> names;
  names.reserve(disks_.size());
  for (const auto& entry : disks_) names.push_back(entry.first);
  return names;
}

ChannelListener::Export& ChannelListener::find(const channel::Hello& hello) {
  const bool by_name = hello.kind == Kind::open;
  if (by_name && disks_.contains(hello.name)) return disks_.at(hello.name);
  if (!by_name && names_.contains(hello.uuid)) return disks_.at(names_.at(hello.uuid));
  throw Error(fmt::format("no disk \"{}\" is served; `fairdisk status` lists those that are",
                          by_name ? hello.name : hello.uuid.text()));
}

}  // namespace fairdisk::daemon
