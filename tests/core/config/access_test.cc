#include <doctest/doctest.h>

#include "core/config/set_key.h"
#include "tests/core/config/refusal.h"

namespace fairdisk::config {
namespace {

Config with_disk(const std::string& keys) {
  return parse("device.path = 'p'\n[disks.db]\nsize = '1G'\n" + keys, "/etc/tenants.toml");
}

Access access(const std::string& keys) { return with_disk(keys).disks.front().access; }

TEST_CASE("a disk is private unless it names somebody") {
  CHECK(access("").permissions() == Permissions{::geteuid(), ::getegid(), 0600});
  CHECK(access("owner = 54321").permissions() == Permissions{54321, ::getegid(), 0600});
  CHECK(access("owner = 'root'\naccess_group = '7'").permissions() == Permissions{0, 7, 0660});
  CHECK(access("access_group = 'root'\nmode = '0640'").permissions() == Permissions{::geteuid(), 0, 0640});
  for (const std::string owner : {"'no such user'", "''", "-1", "4294967295", R"("root\u0000x")"}) {
    check_refused([&] { access("owner = " + owner).permissions(); }, "this host has no user");
  }
}

TEST_CASE("a mode is read as people write it") {
  for (const std::string mode :
       {"'0640'", "'640'", "640", "0o640", "'0750'", "'rw-r-----'", "'srw-r-----'", "'u=rw,g=r'", "'g+r'"}) {
    CAPTURE(mode);
    CHECK(access("mode = " + mode).mode == 0640);
  }
  for (const std::string mode :
       {"''", "'66'", "'0680'", "'4755'", "-640", "'rw'", "'+r'", "'g=r,'", "'g=s'"}) {
    check_refused([&] { access("mode = " + mode); }, "is not a mode");
  }
  check_refused([] { access("mode = 0640"); }, R"(put it in quotes, as in "0660")");
}

TEST_CASE("a bare port is on loopback") {
  const auto address = [](const std::string& tcp) {
    return access("insecure_tcp = true\ntcp = " + tcp).tcp.value_or(TcpAddress{}).text();
  };
  for (const std::string tcp : {"10809", "'10809'", "':10809'", "'localhost:10809'"}) {
    CHECK(address(tcp) == "127.0.0.1:10809");
  }
  CHECK(address("'[0::1]:1'") == "[::1]:1");
  for (const std::string tcp : {"0", "65536", "''", "'127.0.0.1'", "'::1'", "'host:1'", "'1:1'"}) {
    check_refused([&] { address(tcp); }, "is not an address to listen on");
  }
}

TEST_CASE("TCP needs one kind of credentials, and a port of its own") {
  check_refused([] { access("tcp = 1"); }, ":4: disks.db.tcp: TCP needs TLS");
  check_refused([] { access("tcp = 1\ntls_psk = 'k'\ninsecure_tcp = true"); }, "keep only one");
  check_refused(
      [] { access("tcp = '[::]:1'\ntls_psk = 'k'\n[disks.b]\nsize = '1G'\ntcp = 1\ntls_psk = 'l'"); },
      "disks.b.tcp: disk db listens on [::]:1");
}

TEST_CASE("access is printed as it parses") {
  const Config config = with_disk("owner = 0\nmode = 66_0\nread_only = true\ntcp = 1\ntls_psk = 'db.psk'");
  CHECK(config.disks.front().access.tls_psk == "/etc/db.psk");
  CHECK(parse(to_toml(config), "other.toml").disks.front().access == config.disks.front().access);
}

TEST_CASE("a key that is set from text means what it does in the file") {
  DiskSettings disk;
  set_key(disk, "weight", "200");
  set_key(disk, "group", "007");
  set_key(disk, "size", "1GiB");
  set_key(disk, "mode", "0060");
  set_key(disk, "shared", "Yes");
  CHECK(disk.weight == 200);
  CHECK(disk.group == "007");
  CHECK(disk.size == 1 << 30);
  CHECK(disk.access == access("mode = '060'\nshared = true"));

  for (const char* key : {"weight", "mode", "shared"}) set_key(disk, key, "");
  CHECK(disk.weight == control::kDefaultWeight);
  CHECK(disk.access == Access{});
}

TEST_CASE("bad text is refused, and changes nothing") {
  DiskSettings disk;
  check_refused([&] { set_key(disk, "weight", "0"); }, "weight: 0 is out of range");
  check_refused([&] { set_key(disk, "weight", "1\nsize = 2"); }, "weight: ");
  check_refused([&] { set_key(disk, "wieght", "1"); }, R"(did you mean "weight"?)");
  check_refused([&] { set_key(disk, "group", "../x"); }, "not a valid name");
  check_refused([&] { set_key(disk, "tls_psk", "db.psk"); }, "relative path");
  CHECK(disk.weight == control::kDefaultWeight);
  GroupSettings group;
  check_refused([&] { set_key(group, "size", "1G"); }, R"(use "parent", "weight", )");
}

}  // namespace
}  // namespace fairdisk::config
