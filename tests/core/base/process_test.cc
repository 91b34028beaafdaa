#include "core/base/process.h"

#include <doctest/doctest.h>
#include <fcntl.h>

#include <csignal>

#include "core/base/error.h"

namespace fairdisk {
namespace {

constexpr std::chrono::seconds kAmple{30};

std::string output_of(const std::string& program, const std::vector<std::string>& arguments) {
  Pipe output;
  Process process(find_program(program).value(), arguments, {.out = output.write_end.get()});
  output.write_end.reset();
  CHECK(process.wait(kAmple).value().ok());
  std::string text(4096, '\0');
  text.resize(::read(output.read_end.get(), text.data(), text.size()));
  return text;
}

TEST_CASE("arguments reach a child as they are") { CHECK(output_of("echo", {"$HOME; *"}) == "$HOME; *\n"); }

TEST_CASE("a child inherits no descriptor") {
  const Fd leaky(::fcntl(STDERR_FILENO, F_DUPFD, 77));
  CHECK(output_of("ls", {"/proc/self/fd"}) == "0\n1\n2\n3\n");  // 3 is the listing's own
}

TEST_CASE("a child has a session of its own, and ignores no signal that we do") {
  const auto before = std::signal(SIGTERM, SIG_IGN);
  Process process(find_program("sleep").value(), {"60"});
  std::signal(SIGTERM, before);
  CHECK(::getsid(process.pid()) == process.pid());
  CHECK(!process.wait());
  process.signal(SIGTERM);
  CHECK(process.wait(kAmple).value().text() == "was killed by SIGTERM");
}

TEST_CASE("a child goes with its owner") {
  const pid_t pid = Process(find_program("sleep").value(), {"60"}).pid();
  CHECK(::kill(pid, 0) != 0);
}

TEST_CASE("failures to run and to succeed are told apart") {
  CHECK_THROWS_AS(Process("/no/such/program", {}), SystemError);
  CHECK(Process(find_program("false").value(), {}).wait(kAmple).value().code == 1);
}

}  // namespace
}  // namespace fairdisk
