#include "nbd/watch.h"

#include <doctest/doctest.h>
#include <sys/eventfd.h>

#include <array>
#include <boost/asio/io_context.hpp>
#include <optional>

#include "core/base/fd.h"

namespace fairdisk::nbd {

// A launcher that believed such an event would take a live nbdkit for dead, and drop its client.
TEST_CASE("a new watch is not woken by the event of one that has just gone") {
  boost::asio::io_context io(1);
  const std::array ready{Fd(::eventfd(1, EFD_CLOEXEC)), Fd(::eventfd(1, EFD_CLOEXEC))};
  const Fd quiet(::eventfd(0, EFD_CLOEXEC));
  std::array<std::optional<Watch>, 2> watches;
  int wakings = 0;
  for (std::size_t index = 0; index < watches.size(); ++index) {
    watches.at(index).emplace(io, ready.at(index).get()).when_readable([&, index] {
      watches.at(1 - index).emplace(io, quiet.get()).when_readable([&] { ++wakings; });
    });
  }
  io.poll();
  CHECK(wakings == 0);

  ::eventfd_write(quiet.get(), 1);
  io.poll();
  CHECK(wakings == 1);
}

}  // namespace fairdisk::nbd
