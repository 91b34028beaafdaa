#include "cli/writer_gate.h"

#include <doctest/doctest.h>
#include <sys/socket.h>

#include <array>

namespace fairdisk::cli {
namespace {

using channel::Intent;
using channel::Writing;

struct OneDisk {
  Writing answer(Intent intent) { return gate.admit(disk, intent).writing; }

  WriterGate gate;
  Uuid disk = Uuid::random();
};

TEST_CASE_FIXTURE(OneDisk, "a closed gate stops only new writers of its own disk") {
  bool claimed = true;
  gate.close_while(disk, [&] { return claimed; });
  gate.set_rules(disk, false, false);
  CHECK(answer(Intent::write) == Writing::claimed);
  CHECK(answer(Intent::resume) == Writing::granted);
  CHECK(answer(Intent::read) == Writing::not_asked);
  CHECK(gate.admit(Uuid::random(), Intent::write).writing == Writing::granted);
  claimed = false;
  CHECK(answer(Intent::write) == Writing::granted);
}

struct OwnConnection : OneDisk {
  OwnConnection() {
    std::array<int, 2> ends{};
    REQUIRE(::socketpair(AF_UNIX, SOCK_STREAM, 0, ends.data()) == 0);
    client.reset(ends[0]);
    server.reset(ends[1]);
  }

  WriterGate::Pass own_pass() { return gate.admit(disk, Intent::write, server.get()); }

  Fd client;
  Fd server;
};

TEST_CASE_FIXTURE(OwnConnection, "the daemon's own connection passes a claim, but not read_only") {
  gate.close_while(disk, [] { return true; });
  CHECK(own_pass().writing == Writing::granted);
  gate.set_rules(disk, true, false);
  CHECK(own_pass().writing == Writing::read_only);
}

TEST_CASE_FIXTURE(OwnConnection, "only a device's connections inherit its count of losses") {
  bool claimed = true;
  gate.set_rules(disk, false, true);
  gate.close_while(disk, [&] { return claimed; }, 7);
  CHECK(own_pass().losses == 7);
  CHECK_FALSE(gate.admit(disk, Intent::write).losses);
  claimed = false;
  CHECK_FALSE(own_pass().losses);
}

TEST_CASE_FIXTURE(OneDisk, "a shared disk takes any number of writers") {
  gate.set_rules(disk, false, true);
  gate.close_while(disk, [] { return true; });
  const WriterGate::Pass writer = gate.admit(disk, Intent::write);
  CHECK(writer.writing == Writing::granted);
  CHECK_FALSE(gate.has_other_writers(disk, 0));
}

TEST_CASE_FIXTURE(OneDisk, "read_only reaches writers that were admitted before") {
  const WriterGate::Pass writer = gate.admit(disk, Intent::write);
  CHECK_FALSE(writer.read_only->load());
  gate.set_rules(disk, true, true);
  CHECK(writer.read_only->load());
  CHECK(gate.admit(disk, Intent::resume).read_only->load());
  CHECK(answer(Intent::write) == Writing::read_only);
}

TEST_CASE_FIXTURE(OneDisk, "writers count until they have left, and readers never") {
  const WriterGate::Pass reader = gate.admit(disk, Intent::read);
  WriterGate::Pass writer = gate.admit(disk, Intent::write);
  CHECK(gate.has_other_writers(disk, 0));
  CHECK_FALSE(gate.has_other_writers(disk, 1));
  writer = {};
  CHECK_FALSE(gate.has_other_writers(disk, 0));
}

}  // namespace
}  // namespace fairdisk::cli
