#include "docker/driver.h"

#include <sys/socket.h>

#include "core/admin/http.h"
#include "docker/protocol.h"

namespace fairdisk::docker {
namespace {

// We may start before Docker, which would otherwise make the directory.
UnixListener listen_at(const std::filesystem::path& socket) {
  std::filesystem::create_directories(socket.parent_path());
  return {socket, SOCK_STREAM};
}

}  // namespace

Driver::Driver(admin::Loop& loop, Disks& disks, const std::filesystem::path& socket,
               const std::filesystem::path& directory)
    : mounts_(disks, file_systems_, directory), volumes_(disks, mounts_), listener_(listen_at(socket)) {
  for (const std::string& name : mounts_.names()) lanes_.post(name, [this, name] { mounts_.release(name); });
  admin::serve_http(loop, listener_.fd(), plugin_routes(volumes_, lanes_, [&loop](auto pause, auto work) {
                      loop.after(pause, std::move(work));
                    }));
}

}  // namespace fairdisk::docker
