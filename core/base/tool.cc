#include "core/base/tool.h"

#include <fmt/core.h>
#include <sys/mman.h>

#include <algorithm>

#include "core/base/error.h"
#include "core/base/process.h"

namespace fairdisk {
namespace {

constexpr std::chrono::milliseconds kStopCheck{100};  // a small part of the 5 s that a stop may take
constexpr std::size_t kLongestOutput = 1000;          // enough for a reason, and fit for a message

// What a child prints. Unlike a pipe it never fills, and does not break when the daemon ends.
class Output {
 public:
  Output() : file_(::memfd_create("output", MFD_CLOEXEC)) {
    if (!file_) throw SystemError("cannot make a file in memory");
  }

  int fd() const { return file_.get(); }

  std::string text() const {
    std::string text(kLongestOutput, '\0');
    text.resize(std::max<ssize_t>(0, ::pread(file_.get(), text.data(), text.size(), 0)));
    text.erase(text.find_last_not_of(" \t\n") + 1);
    return text;
  }

 private:
  Fd file_;
};

}  // namespace

std::filesystem::path find_tool(const std::string& name, std::string_view package) {
  std::optional<std::filesystem::path> program = find_program(name);
  if (!program) throw Error(fmt::format("cannot find {}; install {}", name, package));
  return std::move(*program);
}

std::string run_tool(const std::filesystem::path& program, const std::vector<std::string>& arguments,
                     const std::stop_token& stop, int highest_good_status, int input) {
  const Output out;
  const Output err;
  Process child(program, arguments, {.in = input, .out = out.fd(), .err = err.fd()});
  for (;;) {
    if (const std::optional<ExitStatus> status = child.wait(kStopCheck)) {
      if (status->signal == 0 && status->code <= highest_good_status) return out.text();
      throw Error(fmt::format("{} {}: {}", program.filename().native(), status->text(), err.text()));
    }
    if (stop.stop_requested()) throw Error("fairdisk is stopping; try again when it is back");
  }
}

std::string run_own_command(const std::vector<std::string>& words, const std::stop_token& stop,
                            int input) try {
  return run_tool(kOwnProgram, words, stop, 0, input);
} catch (const Error& error) {
  constexpr std::string_view kPrefix = "fairdisk: ";  // of its error messages
  const std::string message = error.what();
  const std::size_t start = message.find(kPrefix);
  if (start == std::string::npos) throw;
  throw Error(message.substr(start + kPrefix.size()));
}

}  // namespace fairdisk
