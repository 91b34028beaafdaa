#include "attach/netlink.h"

#include <fmt/core.h>
#include <linux/nbd-netlink.h>
#include <netlink/genl/genl.h>

#include <new>
#include <string>

#include "core/base/error.h"

namespace fairdisk::attach::netlink {
namespace {

constexpr std::string_view kPrefix = "/dev/nbd";

}  // namespace

Socket open() {
  Socket socket(nl_socket_alloc(), nl_socket_free);
  if (!socket) throw std::bad_alloc();
  check(genl_connect(socket.get()), "be reached");
  return socket;
}

void check(int result, std::string_view what) {
  if (result < 0) {
    throw Error(fmt::format("the kernel's nbd driver cannot {}: {}; see dmesg", what, nl_geterror(result)));
  }
}

std::uint32_t index_of(const std::filesystem::path& device) {
  return static_cast<std::uint32_t>(std::stoul(device.native().substr(kPrefix.size())));
}

std::filesystem::path device_in(nl_msg* message) {
  const nlattr* index = nlmsg_find_attr(nlmsg_hdr(message), GENL_HDRLEN, NBD_ATTR_INDEX);
  return index == nullptr ? "" : fmt::format("{}{}", kPrefix, nla_get_u32(index));
}

}  // namespace fairdisk::attach::netlink
