#include "attach/nbd_device.h"

#include <fmt/core.h>
#include <linux/nbd-netlink.h>
#include <netlink/genl/ctrl.h>
#include <netlink/genl/genl.h>

#include <memory>
#include <new>
#include <sstream>

#include "attach/helper.h"
#include "attach/netlink.h"
#include "attach/sysfs.h"
#include "core/base/error.h"
#include "core/base/tool.h"
#include "core/base/uuid.h"

namespace fairdisk::attach::nbd_device {
namespace {

namespace fs = std::filesystem;

using netlink::check;

// One command to the driver.
class Command {
 public:
  Command(std::uint8_t command, std::string what) : what_(std::move(what)) {
    const int family = genl_ctrl_resolve(socket_.get(), NBD_GENL_FAMILY_NAME);
    check(family, what_);
    if (!message_ ||
        !genlmsg_put(message_.get(), NL_AUTO_PORT, NL_AUTO_SEQ, family, 0, 0, command, NBD_GENL_VERSION)) {
      throw std::bad_alloc();
    }
  }

  void put(int type, std::uint64_t value) { check(nla_put_u64(message_.get(), type, value), what_); }
  void put(int type, const std::string& text) {
    check(nla_put_string(message_.get(), type, text.c_str()), what_);
  }

  void put_device(const fs::path& device) {
    check(nla_put_u32(message_.get(), NBD_ATTR_INDEX, netlink::index_of(device)), what_);
  }

  void put_link(const NbdLink& link) {
    put(NBD_ATTR_DEAD_CONN_TIMEOUT, static_cast<std::uint64_t>(link.timeout.count()));
    const Fd& socket = link.socket;
    nlattr* list = nla_nest_start(message_.get(), NBD_ATTR_SOCKETS);
    nlattr* item = nla_nest_start(message_.get(), NBD_SOCK_ITEM);
    check(nla_put_u32(message_.get(), NBD_SOCK_FD, static_cast<std::uint32_t>(socket.get())), what_);
    nla_nest_end(message_.get(), item);
    nla_nest_end(message_.get(), list);
  }

  // The device that the answer names, if it names one.
  fs::path send() {
    fs::path device;
    nl_socket_modify_cb(socket_.get(), NL_CB_VALID, NL_CB_CUSTOM, read_device, &device);
    check(nl_send_auto(socket_.get(), message_.get()), what_);
    check(nl_wait_for_ack(socket_.get()), what_);
    return device;
  }

 private:
  static int read_device(nl_msg* answer, void* device) {
    *static_cast<fs::path*>(device) = netlink::device_in(answer);
    return NL_OK;
  }

  std::string what_;
  netlink::Socket socket_ = netlink::open();
  std::unique_ptr<nl_msg, decltype(&nlmsg_free)> message_{nlmsg_alloc(), nlmsg_free};
};

// A request that a dead link took with it is sent again only when its timer runs out, and the kernel logs
// each that has waited so long. NBD_ATTR_TIMEOUT would shorten that too, but also make the driver drop a link
// that is merely slow. Larger requests cost less for each byte, but a full queue of them takes memory. A
// scheduler would only hide them from the controller.
void tune(const fs::path& device) {
  constexpr const char* kResendMs = "2000";
  if (attribute(device, "queue/io_timeout") == kResendMs) return;
  tune_queue(device, {"io_timeout", kResendMs, "max_sectors_kb", "256", "read_ahead_kb", "1024", "scheduler",
                      "none"});
}

// Back to the driver's own, which would otherwise not hold for the device's next user.
void untune(const fs::path& device) {
  tune_queue(device, {"io_timeout", "30000", "max_sectors_kb", "128", "read_ahead_kb", "128", "scheduler",
                      "mq-deadline"});
}

// A device's identity is its label: "fairdisk:DISK:UUID:TAG". The udev rule reads the disk's name from it,
// and the UUID tells this device from the disk's next.
class NbdDriver final : public Driver {
 public:
  const char* name() const override { return "nbd"; }

  std::optional<std::string> identity(const Path& device) const override {
    return attribute(device, "backend");
  }
  bool has_backend(const Path& device) const override { return attribute(device, "pid").has_value(); }

  std::optional<Tag> tag(const Path& device, const std::set<Path>& /*fuse_mounts*/) const override {
    std::istringstream fields(identity(device).value_or(""));
    std::string maker, uuid;
    Tag tag;
    std::getline(std::getline(std::getline(std::getline(fields, maker, ':'), tag.disk, ':'), uuid, ':'),
                 tag.text);
    return maker == "fairdisk" ? std::optional(tag) : std::nullopt;
  }

  void resize(const Path& device, std::uint64_t size) const override {
    Command command(NBD_CMD_RECONFIGURE, "resize " + device.native());
    command.put_device(device);
    command.put(NBD_ATTR_SIZE_BYTES, size);
    command.put(NBD_ATTR_BACKEND_IDENTIFIER, identity(device).value_or(""));
    command.send();
  }

  // This fails whatever IO is left.
  void release(const Path& device) const override {
    Command command(NBD_CMD_DISCONNECT, "disconnect " + device.native());
    command.put_device(device);
    command.send();
    untune(device);
  }
};

}  // namespace

const Driver& driver() {
  static const NbdDriver only;
  return only;
}

std::optional<std::string> load_driver() try {
  const auto is_loaded = [] { return genl_ctrl_resolve(netlink::open().get(), NBD_GENL_FAMILY_NAME) >= 0; };
  if (!is_loaded()) run_tool(find_tool("modprobe", "kmod"), {"nbd"}, {});
  return is_loaded() ? std::nullopt : std::optional("it does not answer after `modprobe nbd`");
} catch (const Error& error) {
  return error.what();
}

// One connection and no timeout: only then does the driver wait for a request for however long it takes.
// With a timeout, or a second connection, it drops the socket under a throttled disk or a restarting engine.
Device create(const NbdLink& link, std::uint64_t size, const Tag& tag) {
  Command command(NBD_CMD_CONNECT, "set up a device");
  command.put(NBD_ATTR_SIZE_BYTES, size);
  command.put(NBD_ATTR_BLOCK_SIZE_BYTES, kBlockSize);
  command.put(NBD_ATTR_SERVER_FLAGS, link.flags);
  command.put(NBD_ATTR_BACKEND_IDENTIFIER,
              fmt::format("fairdisk:{}:{}:{}", tag.disk, Uuid::random().text(), tag.text));
  command.put_link(link);
  const fs::path device = command.send();
  if (device.empty()) throw Error("the kernel's nbd driver did not say which device it set up; see dmesg");
  tune(device);
  return {driver(), device};
}

void offer(const Device& device, const NbdLink& link) {
  Command command(NBD_CMD_RECONFIGURE, "reconnect " + device.path().native());
  command.put_device(device.path());
  command.put(NBD_ATTR_BACKEND_IDENTIFIER, device.identity());
  command.put_link(link);
  command.send();
  tune(device.path());  // an earlier daemon may not have
}

}  // namespace fairdisk::attach::nbd_device
