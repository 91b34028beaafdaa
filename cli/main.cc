// Runs the command line, and turns a failure into a message and an exit status.
#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <CLI/CLI.hpp>
#include <cstdio>
#include <string>

#include "cli/command_table.h"
#include "cli/print_error.h"
#include "core/base/error.h"
#include "core/base/journal.h"
#include "core/base/log.h"

namespace fairdisk::cli {
namespace {

constexpr int kFailed = 1;
constexpr int kWrongUsage = 2;

int complain(const CLI::App& app, const CLI::ParseError& error) {
  std::string command = "fairdisk";
  for (const CLI::App* level = &app; !level->get_subcommands().empty();) {
    level = level->get_subcommands().front();
    command += " " + level->get_name();
  }
  print_error(fmt::format("{}; see `{} --help`", error.what(), command));
  return kWrongUsage;
}

// If we were started with one closed, the pool could get its number, and the log would land on the labels.
void occupy_standard_streams() {
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (::fcntl(stream, F_GETFD) < 0 && ::open("/dev/null", O_RDWR) < 0)
      throw SystemError("cannot open /dev/null");
  }
}

int run(int argc, char** argv) {
  occupy_standard_streams();
  CLI::App app("Cuts one device into virtual disks, and shares its time among them by weight.", "fairdisk");
  app.set_version_flag("--version", "fairdisk " FAIRDISK_VERSION, "Print the version and exit");
  app.require_subcommand(0, 1);
  app.footer("Example:\n  fairdisk serve tenants.toml &\n  fairdisk status");
  Arguments arguments;
  add_commands(app, arguments);

  try {
    app.parse(argc, argv);
  } catch (const CLI::Success& request) {  // for help or the version
    return app.exit(request);
  } catch (const CLI::ParseError& error) {
    return complain(app, error);
  }
  if (app.get_subcommands().empty()) {
    fmt::print(stderr, "{}", app.help());
    return kWrongUsage;
  }
  if (std::fflush(stdout) != 0) throw SystemError("cannot write to standard output");
  return 0;
}

}  // namespace
}  // namespace fairdisk::cli

int main(int argc, char** argv) {
  using namespace fairdisk;
  try {
    return cli::run(argc, argv);
  } catch (const std::exception& error) {
    if (stderr_is_journal()) {
      log::write(log::Level::error, error.what());
    } else {
      cli::print_error(error.what());
    }
    return dynamic_cast<const UsageError*>(&error) != nullptr ? cli::kWrongUsage : cli::kFailed;
  }
}
