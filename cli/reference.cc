#include <fmt/core.h>

#include "cli/syntax.h"

namespace fairdisk::cli {
namespace {

constexpr const char* kEnding = R"(## Exit status

0 if it is done, 1 if it failed, and 2 for wrong usage or a wrong config.

## Environment

`FAIRDISK_RUN_DIR`
: Where the daemon keeps its sockets. By default `/run/fairdisk` for root, and `$XDG_RUNTIME_DIR/fairdisk` for others.

`FAIRDISK_DEBUG`
: With 1, the log has debug lines too.

## Files

`/etc/fairdisk/fairdisk.toml`
: The config of `fairdisk.service`.

`/dev/fairdisk/NAME`
: An attached disk. `systemctl enable --now fairdisk-attach@NAME` attaches it at every boot.
)";

std::string spelling(const Syntax::Parameter& parameter) {
  return parameter.name + (parameter.value.empty() ? "" : " " + parameter.value) +
         (parameter.repeats ? "..." : "");
}

std::string entry(const std::string& path, const Syntax& command) {
  std::string usage = path;
  std::string details;
  for (const Syntax::Parameter& parameter : command.parameters) {
    usage += parameter.required ? " " + spelling(parameter) : " [" + spelling(parameter) + "]";
    details += fmt::format("`{}`\n: {}\n\n", spelling(parameter), parameter.summary);
  }
  return fmt::format("### {}\n\n{}.\n\n{}Example: `{}`\n\n", usage, command.summary, details,
                     command.example);
}

std::string entries(const std::string& path, const Syntax& command) {
  if (command.commands.empty()) return entry(path, command);
  std::string all;
  for (const Syntax& below : command.commands) all += entries(path + " " + below.name, below);
  return all;
}

}  // namespace

std::string reference(const Syntax& program) {
  return fmt::format("# Commands\n\n{}\n\n## Commands\n\n{}{}", program.summary,
                     entries(program.name, program), kEnding);
}

}  // namespace fairdisk::cli
