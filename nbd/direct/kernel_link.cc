#include "nbd/direct/kernel_link.h"

#include <sys/socket.h>

#include <array>

#include "core/base/error.h"
#include "nbd/direct/socket_source.h"
#include "nbd/endless_export.h"
#include "nbd/send_buffer.h"

namespace fairdisk::nbd::direct {

// The kernel is told the true size, which may grow, and the engine checks every request against that.
KernelLink link_for_kernel(engine::Engine& engine, const Uuid& disk, const std::string& name,
                           const engine::Admission& admission) {
  std::array<int, 2> ends{};
  if (::socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0)
    throw SystemError("cannot make a socket");
  Client client{
      .socket = Fd(ends[0]),
      .export_info = {.size = kEndlessSize, .writable = admission.writing == channel::Writing::granted}};
  KernelLink link{Fd(ends[1]), client.export_info.on_the_wire().flags};
  widen_send_buffer(link.socket.get());
  client.shared = std::shared_ptr<SharedState>(new SharedState{name});
  engine.attach(disk, admission, [&client](store::Ring& ring) {
    return std::make_unique<SocketSource>(ring, std::move(client));
  });
  return link;
}

}  // namespace fairdisk::nbd::direct
