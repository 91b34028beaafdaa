#include "attach/nbd_device.h"

#include <fmt/core.h>
#include <linux/nbd-netlink.h>
#include <netlink/genl/ctrl.h>
#include <netlink/genl/genl.h>

#include <memory>
#include <new>

#include "attach/sysfs.h"
#include "core/base/error.h"

namespace fairdisk::attach::nbd_device {
namespace {

namespace fs = std::filesystem;

constexpr std::string_view kPrefix = "/dev/nbd";

using Socket = std::unique_ptr<nl_sock, decltype(&nl_socket_free)>;

void check(int result, std::string_view what) {
  if (result < 0) {
    throw Error(fmt::format("the kernel's nbd driver cannot {}: {}; see dmesg", what, nl_geterror(result)));
  }
}

Socket open_netlink() {
  Socket socket(nl_socket_alloc(), nl_socket_free);
  if (!socket) throw std::bad_alloc();
  check(genl_connect(socket.get()), "be reached");
  return socket;
}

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
    const auto index = static_cast<std::uint32_t>(std::stoul(device.native().substr(kPrefix.size())));
    check(nla_put_u32(message_.get(), NBD_ATTR_INDEX, index), what_);
  }

  void put_socket(const Fd& socket) {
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
    if (nlattr* index = nlmsg_find_attr(nlmsg_hdr(answer), GENL_HDRLEN, NBD_ATTR_INDEX)) {
      *static_cast<fs::path*>(device) = fmt::format("{}{}", kPrefix, nla_get_u32(index));
    }
    return NL_OK;
  }

  std::string what_;
  Socket socket_ = open_netlink();
  std::unique_ptr<nl_msg, decltype(&nlmsg_free)> message_{nlmsg_alloc(), nlmsg_free};
};

}  // namespace

bool available() { return genl_ctrl_resolve(open_netlink().get(), NBD_GENL_FAMILY_NAME) >= 0; }

// One connection and no timeout: only then does the driver wait for a request for however long it takes.
// With a timeout, or a second connection, it drops the socket under a throttled disk or a restarting engine.
fs::path create(const NbdConnection& connection, std::uint64_t size, const std::string& label) {
  Command command(NBD_CMD_CONNECT, "set up a device");
  command.put(NBD_ATTR_SIZE_BYTES, size);
  command.put(NBD_ATTR_BLOCK_SIZE_BYTES, kBlockSize);
  command.put(NBD_ATTR_SERVER_FLAGS, connection.flags);
  command.put(NBD_ATTR_BACKEND_IDENTIFIER, label);
  command.put_socket(connection.socket);
  fs::path device = command.send();
  if (device.empty()) throw Error("the kernel's nbd driver did not say which device it set up; see dmesg");
  return device;
}

std::optional<std::string> identity(const fs::path& device) { return attribute(device, "backend"); }

void resize(const fs::path& device, std::uint64_t size) {
  Command command(NBD_CMD_RECONFIGURE, "resize " + device.native());
  command.put_device(device);
  command.put(NBD_ATTR_SIZE_BYTES, size);
  command.put(NBD_ATTR_BACKEND_IDENTIFIER, identity(device).value_or(""));
  command.send();
}

void release(const fs::path& device) {
  Command command(NBD_CMD_DISCONNECT, "disconnect " + device.native());
  command.put_device(device);
  command.send();
}

}  // namespace fairdisk::attach::nbd_device
