#include "core/base/log.h"

#include <doctest/doctest.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <algorithm>
#include <cstdlib>
#include <string>

#include "core/base/fd.h"

namespace fairdisk {
namespace {

template <typename Action>
std::string stderr_of(Action action) {
  const Fd saved(::dup(STDERR_FILENO));
  const Fd capture(::memfd_create("stderr", 0));
  ::dup2(capture.get(), STDERR_FILENO);
  action();
  ::dup2(saved.get(), STDERR_FILENO);
  std::string text(4096, '\0');
  text.resize(std::max<ssize_t>(0, ::pread(capture.get(), text.data(), text.size(), 0)));
  return text;
}

TEST_CASE("an event is a line on stderr, with its level") {
  CHECK(stderr_of([] { log::warn("disk {} is {}", "db", "slow"); }).ends_with(" warning: disk db is slow\n"));
}

TEST_CASE("the journal gets a priority and no time, but another stream does not inherit that") {
  const auto warn = [] { log::warn("slow"); };
  const std::string journal = stderr_of([&] {
    struct stat stream{};
    ::fstat(STDERR_FILENO, &stream);
    ::setenv("JOURNAL_STREAM", fmt::format("{}:{}", stream.st_dev, stream.st_ino).c_str(), 1);
    warn();
  });
  CHECK(journal == "<4>slow\n");
  CHECK(stderr_of(warn).ends_with(" warning: slow\n"));
  ::unsetenv("JOURNAL_STREAM");
}

TEST_CASE("a user's text cannot forge a line, drive the terminal or be taken for a format") {
  const std::string text = stderr_of([] { log::error("no disk {}", "a\nb\x1b[2J{}%v"); });
  CHECK(text.ends_with(" error: no disk a\\nb\\x1b[2J{}%v\n"));
}

}  // namespace
}  // namespace fairdisk
