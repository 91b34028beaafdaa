#include "core/base/unix_socket.h"

#include <doctest/doctest.h>
#include <sys/socket.h>

#include <array>
#include <fstream>

#include "core/base/process.h"
#include "tests/core/base/temp_dir.h"

namespace fairdisk {
namespace {

namespace fs = std::filesystem;

TEST_CASE("a listener is private, and leaves nothing behind") {
  const TempDir dir;
  const fs::path path = dir.path() / "a.sock";
  {
    const UnixListener listener(path, SOCK_STREAM);
    CHECK(fs::status(path).permissions() == fs::perms{0600});
    CHECK(!listener.accept());
  }
  CHECK(fs::is_empty(dir.path()));
  CHECK(!connect_unix(path, SOCK_STREAM));
}

TEST_CASE("a stale socket is replaced, but no live one and no other file") {
  const TempDir dir;
  const fs::path path = dir.path() / "a.sock";
  {
    const UnixListener live(dir.path() / "live", SOCK_STREAM);
    CHECK_THROWS_AS(UnixListener(live.path(), SOCK_STREAM), Error);
    fs::create_hard_link(live.path(), path);
  }
  CHECK(!connect_unix(path, SOCK_STREAM));
  const UnixListener listener(path, SOCK_STREAM);
  CHECK(connect_unix(path, SOCK_STREAM));

  std::ofstream(dir.path() / "file") << "data";
  CHECK_THROWS_AS(UnixListener(dir.path() / "file", SOCK_STREAM), Error);
  CHECK(fs::file_size(dir.path() / "file") == 4);
}

TEST_CASE("a path may be longer than a socket address") {
  const TempDir dir;
  const fs::path deep = dir.path() / std::string(200, 'd');
  fs::create_directory(deep);
  const UnixListener listener(deep / std::string(200, 's'), SOCK_STREAM);
  const Fd client = connect_unix(listener.path(), SOCK_STREAM);
  CHECK(client);
  CHECK(listener.accept());
}

TEST_CASE("a peer that stops sending has not hung up") {
  const TempDir dir;
  const UnixListener listener(dir.path() / "a.sock", SOCK_STREAM);
  Fd client = connect_unix(listener.path(), SOCK_STREAM);
  const Fd server = listener.accept();
  ::shutdown(client.get(), SHUT_WR);
  CHECK(!hung_up(server.get()));
  client.reset();
  CHECK(hung_up(server.get()));
}

TEST_CASE("a packet carries a descriptor") {
  const TempDir dir;
  const UnixListener listener(dir.path() / "a.sock", SOCK_SEQPACKET);
  Fd client = connect_unix(listener.path(), SOCK_SEQPACKET);
  const Fd server = listener.accept();
  std::array<std::byte, 3> bytes{};
  CHECK(!receive_packet(server.get(), bytes));

  const Pipe pipe;
  REQUIRE(send_packet(client.get(), bytes, pipe.write_end.get()));
  const Packet packet = receive_packet(server.get(), bytes).value();
  CHECK(packet.size == 3);
  REQUIRE(::write(packet.passed.get(), "x", 1) == 1);
  CHECK(::read(pipe.read_end.get(), bytes.data(), bytes.size()) == 1);

  client.reset();
  CHECK(receive_packet(server.get(), bytes).value().size == 0);
  CHECK(!send_packet(server.get(), bytes));
}

}  // namespace
}  // namespace fairdisk
