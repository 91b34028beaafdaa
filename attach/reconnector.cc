#include "attach/reconnector.h"

#include <linux/nbd-netlink.h>
#include <netlink/genl/ctrl.h>
#include <netlink/genl/genl.h>
#include <poll.h>
#include <pthread.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <optional>
#include <set>
#include <thread>
#include <utility>

#include "attach/netlink.h"
#include "core/base/error.h"
#include "core/base/fd.h"
#include "core/base/log.h"

namespace fairdisk::attach {
namespace {

namespace fs = std::filesystem;
using std::chrono::milliseconds;

// Between tries. It doubles while they fail.
constexpr milliseconds kFirstPause{50};
constexpr milliseconds kLongestPause{2000};
constexpr milliseconds kForever{-1};

// The driver's announcements of links that have died, of anyone's devices.
class Notices {
 public:
  Notices() {
    constexpr std::string_view kWhat = "announce lost connections";
    const int group = genl_ctrl_resolve_grp(socket_.get(), NBD_GENL_FAMILY_NAME, NBD_GENL_MCAST_GROUP_NAME);
    netlink::check(group, kWhat);
    netlink::check(nl_socket_add_membership(socket_.get(), group), kWhat);
    netlink::check(nl_socket_set_nonblocking(socket_.get()), kWhat);
    nl_socket_disable_seq_check(socket_.get());
  }

  int fd() const { return nl_socket_get_fd(socket_.get()); }

  // The devices named since the last call, or nothing if notices have been lost.
  std::optional<std::set<fs::path>> take() {
    std::set<fs::path> devices;
    nl_socket_modify_cb(socket_.get(), NL_CB_VALID, NL_CB_CUSTOM, note, &devices);
    for (pollfd entry{.fd = fd(), .events = POLLIN}; ::poll(&entry, 1, 0) > 0;) {
      if (nl_recvmsgs_default(socket_.get()) < 0) return std::nullopt;
    }
    return devices;
  }

 private:
  static int note(nl_msg* notice, void* devices) {
    static_cast<std::set<fs::path>*>(devices)->insert(netlink::device_in(notice));
    return NL_OK;
  }

  netlink::Socket socket_ = netlink::open();
};

}  // namespace

class Reconnector::Impl {
 public:
  Impl(Devices devices, Reconnect reconnect)
      : devices_(std::move(devices)), reconnect_(std::move(reconnect)), stopping_(::eventfd(0, EFD_CLOEXEC)) {
    if (!stopping_) throw SystemError("cannot make an eventfd");
    thread_ = std::jthread([this](const std::stop_token& stop) { run(stop); });
  }

 private:
  void run(const std::stop_token& stop) {
    ::pthread_setname_np(::pthread_self(), "reconnector");
    const std::stop_callback wake(stop, [this] { ::eventfd_write(stopping_.get(), 1); });
    for (milliseconds pause = kFirstPause; !stop.stop_requested();) {
      if (mend(stop)) {
        pause = kFirstPause;
        await_news(kForever);
      } else {
        await_news(std::exchange(pause, std::min(2 * pause, kLongestPause)));
      }
    }
  }

  void await_news(milliseconds timeout) const {
    std::array<pollfd, 2> entries{{{notices_.fd(), POLLIN}, {stopping_.get(), POLLIN}}};
    ::poll(entries.data(), entries.size(), static_cast<int>(timeout.count()));
  }

  // Whether nothing is left to try again.
  bool mend(const std::stop_token& stop) try {
    find_suspects();
    std::erase_if(suspects_, [&](const std::string& disk) { return try_to_reconnect(disk, stop); });
    return suspects_.empty();
  } catch (const std::exception& error) {
    log::error("cannot look after the attached devices: {}", error.what());
    return false;
  }

  void find_suspects() {
    const bool missed_some = std::exchange(may_have_missed_, true);  // in case this throws
    const std::optional<std::set<fs::path>> dead = notices_.take();
    for (const auto& [device, disk] : devices_()) {
      const bool named = dead && dead->contains(device);
      if (named) log::warn("disk {}: {} has lost its connection; making another", disk, device.native());
      if (named || !dead || missed_some) suspects_.insert(disk);
    }
    may_have_missed_ = false;
  }

  bool try_to_reconnect(const std::string& disk, const std::stop_token& stop) {
    if (stop.stop_requested()) return false;
    try {
      reconnect_(disk);
    } catch (const Error& error) {
      if (!stop.stop_requested() && failing_.insert(disk).second) {
        log::error("disk {}: cannot connect its device, and will keep trying: {}", disk, error.what());
      }
      return false;
    }
    if (failing_.erase(disk) > 0) log::info("disk {}: its device waits for a connection no more", disk);
    return true;
  }

  Devices devices_;
  Reconnect reconnect_;
  Notices notices_;
  bool may_have_missed_ = true;
  std::set<std::string> suspects_;  // disks whose devices may lack a connection
  std::set<std::string> failing_;   // those of them that the log has heard of
  Fd stopping_;
  std::jthread thread_;
};

Reconnector::Reconnector(Devices devices, Reconnect reconnect)
    : impl_(std::make_unique<Impl>(std::move(devices), std::move(reconnect))) {}

Reconnector::~Reconnector() = default;

}  // namespace fairdisk::attach
