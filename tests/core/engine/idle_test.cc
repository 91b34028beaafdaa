#include <doctest/doctest.h>
#include <sys/resource.h>

#include "tests/core/engine/rig.h"

namespace fairdisk::engine {
namespace {

using namespace std::chrono_literals;

long sleeps_of_other_threads() {
  rusage process{};
  rusage thread{};
  getrusage(RUSAGE_SELF, &process);
  getrusage(RUSAGE_THREAD, &thread);
  return process.ru_nvcsw - thread.ru_nvcsw;
}

}  // namespace

TEST_CASE("an idle engine does not wake, though clients are connected") {
  Rig rig;
  const auto client = rig.connect("a");
  read(*client, 0, 4096);
  CHECK(eventually([] {
    const long before = sleeps_of_other_threads();
    std::this_thread::sleep_for(500ms);
    return sleeps_of_other_threads() == before;
  }));
}

}  // namespace fairdisk::engine
