#pragma once

#include <sys/types.h>
#include <unistd.h>

#include <chrono>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "core/base/fd.h"

namespace fairdisk {

// What a child gets as its standard streams. -1 stands for /dev/null.
struct Streams {
  int in = -1;
  int out = -1;
  int err = STDERR_FILENO;
};

struct ExitStatus {
  int code = 0;    // if it exited
  int signal = 0;  // if it was killed

  bool ok() const { return code == 0 && signal == 0; }
  std::string text() const;  // "exited with status 1", "was killed by SIGSEGV"
};

// Owns a child process, and kills it when destroyed.
class Process {
 public:
  // Runs `program` without a shell or a search of PATH. The child has default signal handling, no
  // descriptors but `streams`, and a session of its own, so that the terminal's Ctrl-C misses it.
  Process(const std::filesystem::path& program, const std::vector<std::string>& arguments,
          Streams streams = {});
  Process(Process&&) noexcept = default;
  ~Process();

  pid_t pid() const { return pid_; }
  int fd() const { return pidfd_.get(); }  // readable once the child has ended

  void signal(int number) const;

  // Reaps the child, or gives nothing if it still runs after `timeout`. A fork of the parent may wait
  // too, but is told of success however the child ended.
  std::optional<ExitStatus> wait(std::chrono::milliseconds timeout = {});

  // Lets the child run on without us.
  void release() { released_ = true; }

 private:
  pid_t pid_ = 0;
  Fd pidfd_;
  std::optional<ExitStatus> status_;
  bool released_ = false;
};

struct Pipe {
  Pipe();

  Fd read_end;
  Fd write_end;
};

// Looks in PATH, and then in the system's directories, which a user's PATH often lacks.
std::optional<std::filesystem::path> find_program(const std::string& name);

}  // namespace fairdisk
