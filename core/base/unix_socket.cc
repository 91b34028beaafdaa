#include "core/base/unix_socket.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <netinet/in.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <cstring>
#include <string>

#include "core/base/error.h"

namespace fairdisk {
namespace {

namespace fs = std::filesystem;

[[noreturn]] void fail(std::string_view action, const fs::path& path, int code = errno) {
  throw SystemError(fmt::format("cannot {} {}", action, path.string()), code);
}

bool fits_address(const fs::path& path) { return path.native().size() < sizeof(sockaddr_un::sun_path); }

// A short name for an open file or directory, however long its path.
fs::path alias_of(const Fd& fd) { return fmt::format("/proc/self/fd/{}", fd.get()); }

int with_address(decltype(::connect)* call, const Fd& socket, const fs::path& path) {
  sockaddr_un address{.sun_family = AF_UNIX};
  path.native().copy(address.sun_path, sizeof(address.sun_path) - 1);
  return call(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof(address));
}

// 0 or an errno.
int try_connect(const Fd& socket, const fs::path& path) {
  Fd file;
  if (!fits_address(path)) {
    file.reset(::open(path.c_str(), O_PATH | O_CLOEXEC));
    if (!file) return errno;
  }
  while (with_address(::connect, socket, file ? alias_of(file) : path) != 0) {
    if (errno != EINTR) return errno;
  }
  return 0;
}

Fd new_socket(int type, const fs::path& path) {
  Fd socket(::socket(AF_UNIX, type | SOCK_CLOEXEC, 0));
  if (!socket) fail("make a socket for", path);
  return socket;
}

void require_vacant(const fs::path& path, int type) {
  struct stat status{};
  if (::lstat(path.c_str(), &status) != 0) return;
  if (!S_ISSOCK(status.st_mode)) {
    throw Error(
        fmt::format("cannot listen on {}: it exists and is not a socket; move it away", path.string()));
  }
  const int code = try_connect(new_socket(type | SOCK_NONBLOCK, path), path);
  if (code == ECONNREFUSED || code == ENOENT) return;
  if (code == EACCES) fail("replace", path, code);
  throw Error(fmt::format("cannot listen on {}: another process does; stop that first", path.string()));
}

// The old mode must not hold for the new owners, nor the new mode for the old ones.
bool apply(const Permissions& permissions, const fs::path& path) {
  struct stat status{};
  if (::lstat(path.c_str(), &status) != 0) return false;
  if ((status.st_uid != permissions.uid || status.st_gid != permissions.gid) &&
      (::chmod(path.c_str(), 0) != 0 || ::lchown(path.c_str(), permissions.uid, permissions.gid) != 0)) {
    return false;
  }
  return ::chmod(path.c_str(), permissions.mode) == 0;
}

bool is_tcp(int socket) {
  int protocol = 0;
  socklen_t size = sizeof(protocol);
  return ::getsockopt(socket, SOL_SOCKET, SO_PROTOCOL, &protocol, &size) == 0 && protocol == IPPROTO_TCP;
}

// Room for one descriptor. The kernel closes any more that a peer sends.
struct alignas(cmsghdr) Control {
  char bytes[CMSG_SPACE(sizeof(int))]{};
};

}  // namespace

UnixListener::UnixListener(fs::path path, int type, const Permissions& permissions)
    : path_(std::move(path)), socket_(new_socket(type | SOCK_NONBLOCK, path_)) {
  require_vacant(path_, type);
  const fs::path parent = path_.has_parent_path() ? path_.parent_path() : ".";
  const Fd directory(::open(parent.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
  if (!directory) fail("listen on", path_);

  // The socket is made ready under another name, where nobody can connect before it has its mode.
  const std::string name = fmt::format(".new-{}", ::gettid());
  const fs::path draft = (fits_address(parent / name) ? parent : alias_of(directory)) / name;
  ::unlink(draft.c_str());
  struct stat status{};
  if (with_address(::bind, socket_, draft) != 0 || !apply(permissions, draft) ||
      ::listen(socket_.get(), SOMAXCONN) != 0 || ::stat(draft.c_str(), &status) != 0 ||
      ::rename(draft.c_str(), path_.c_str()) != 0) {
    const int code = errno;
    ::unlink(draft.c_str());
    fail("listen on", path_, code);
  }
  inode_ = status.st_ino;
}

UnixListener::~UnixListener() {
  struct stat status{};
  if (socket_ && ::lstat(path_.c_str(), &status) == 0 && status.st_ino == inode_) ::unlink(path_.c_str());
}

void UnixListener::set_permissions(const Permissions& permissions) const {
  if (!apply(permissions, path_)) fail("set the owner and mode of", path_);
}

Fd UnixListener::accept() const {
  Fd connection(::accept4(socket_.get(), nullptr, nullptr, SOCK_CLOEXEC));
  if (!connection && errno != EAGAIN && errno != ECONNABORTED) fail("accept a connection on", path_);
  return connection;
}

Fd connect_unix(const fs::path& path, int type) {
  Fd socket = new_socket(type, path);
  const int code = try_connect(socket, path);
  if (code == ENOENT || code == ECONNREFUSED) return {};
  if (code != 0) fail("connect to", path, code);
  return socket;
}

bool hung_up(int socket) {
  pollfd entry{.fd = socket, .events = POLLRDHUP};
  return ::poll(&entry, 1, 0) > 0 && (entry.revents != POLLRDHUP || is_tcp(socket));
}

pid_t peer_of(int socket) {
  ucred peer{};
  socklen_t size = sizeof peer;
  return ::getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 ? peer.pid : 0;
}

bool send_packet(int socket, std::span<const std::byte> bytes, int passed) {
  iovec data{const_cast<std::byte*>(bytes.data()), bytes.size()};
  msghdr message{.msg_iov = &data, .msg_iovlen = 1};
  Control control;
  if (passed >= 0) {
    message.msg_control = &control;
    message.msg_controllen = sizeof(control);
    cmsghdr* header = CMSG_FIRSTHDR(&message);
    header->cmsg_len = CMSG_LEN(sizeof(int));
    header->cmsg_level = SOL_SOCKET;
    header->cmsg_type = SCM_RIGHTS;
    std::memcpy(CMSG_DATA(header), &passed, sizeof(int));
  }
  return ::sendmsg(socket, &message, MSG_DONTWAIT | MSG_NOSIGNAL) >= 0;
}

std::optional<Packet> receive_packet(int socket, std::span<std::byte> into) {
  iovec data{into.data(), into.size()};
  Control control;
  msghdr message{.msg_iov = &data, .msg_iovlen = 1, .msg_control = &control};
  message.msg_controllen = CMSG_LEN(sizeof(int));  // without the padding, where a second one would fit
  const ssize_t size = ::recvmsg(socket, &message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
  if (size < 0) return errno == EAGAIN ? std::nullopt : std::make_optional<Packet>();

  Packet packet{.size = static_cast<std::size_t>(size)};
  if (const cmsghdr* header = CMSG_FIRSTHDR(&message); header && header->cmsg_type == SCM_RIGHTS) {
    int passed = -1;
    std::memcpy(&passed, CMSG_DATA(header), sizeof(int));
    packet.passed.reset(passed);
  }
  return packet;
}

}  // namespace fairdisk
