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

Driver::Driver(admin::Loop& loop, volume::Backend& backend, const std::filesystem::path& socket,
               const std::filesystem::path& directory)
    : mounts_(backend, file_systems_, directory), volumes_(backend, mounts_), listener_(listen_at(socket)) {
  for (const std::string& name : mounts_.names())
    strands_.post(name, [this, name] { mounts_.release(name); });
  admin::serve_http(loop, listener_.fd(), plugin_routes(volumes_, strands_, [&loop](auto pause, auto work) {
                      loop.after(pause, std::move(work));
                    }));
}

}  // namespace fairdisk::docker
