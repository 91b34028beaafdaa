// Runs the command line, and turns a failure into a message and an exit status.
#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <CLI/CLI.hpp>
#include <csignal>
#include <cstdio>
#include <string>

#include "cli/command_table.h"
#include "cli/print_error.h"
#include "core/base/error.h"
#include "core/base/journal.h"
#include "core/base/log.h"
#include "core/config/wording.h"

namespace fairdisk::cli {
namespace {

constexpr int kFailed = 1;
constexpr int kWrongUsage = 2;

// What other tools call our commands.
constexpr std::pair<std::string_view, std::string_view> kSynonyms[] = {
    {"ls", "list"},    {"rm", "remove"},   {"delete", "remove"}, {"mv", "rename"},
    {"add", "create"}, {"grow", "resize"}, {"start", "serve"}};

// Empty unless a word stands where one of these commands should.
std::string hint_among_commands(const CLI::App& level) {
  std::vector<std::string_view> known;
  for (const CLI::App* command : level.get_subcommands({})) {
    if (!command->get_group().empty()) known.push_back(command->get_name());
  }
  const std::vector<std::string> words = level.remaining();
  if (known.empty() || words.empty() || words.front().starts_with('-')) return "";
  std::string_view meant = words.front();
  for (const auto& [theirs, ours] : kSynonyms) {
    if (meant == theirs) meant = ours;
  }
  return fmt::format("unknown command {}; {}", config::quote(words.front()), config::suggest(meant, known));
}

int complain(const CLI::App& app, const CLI::ParseError& error) {
  std::string command = "fairdisk";
  const CLI::App* level = &app;
  while (!level->get_subcommands().empty()) {
    level = level->get_subcommands().front();
    command += " " + level->get_name();
  }
  const std::string hint = hint_among_commands(*level);
  print_error(fmt::format("{}{} see `{} --help`", hint.empty() ? error.what() : hint,
                          hint.ends_with('?') ? "" : ";", command));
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
  std::signal(SIGCHLD, SIG_DFL);  // if it is ignored, no child's exit status can be had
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
