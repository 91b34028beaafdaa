// The command line: all of the parsing, and none of the work.
#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <CLI/CLI.hpp>
#include <cstdio>
#include <map>
#include <string>

#include "cli/commands.h"
#include "core/base/error.h"

namespace fairdisk::cli {
namespace {

constexpr int kFailed = 1;
constexpr int kWrongUsage = 2;

struct Arguments {
  std::string config;
  std::string run_dir;
  bool force = false;
  bool json = false;
  std::string format = "toml";
  ProfileOptions profile;
  TuneOptions tune;

  config::RunDir daemon() const {
    return run_dir.empty() ? config::RunDir::standard() : config::RunDir(run_dir);
  }
};

CLI::App& add_command(CLI::App& app, const char* name, const char* summary, const char* example) {
  return *app.add_subcommand(name, summary)->footer(fmt::format("Example:\n  {}", example));
}

void add_config(CLI::App& command, Arguments& arguments) {
  command.add_option("CONFIG", arguments.config, "The TOML file that describes the device and its disks")
      ->type_name("FILE")
      ->required();
}

void add_run_dir(CLI::App& command, Arguments& arguments) {
  command
      .add_option("--run-dir", arguments.run_dir,
                  "The daemon's run_dir, if not $FAIRDISK_RUN_DIR or the default")
      ->type_name("DIR");
}

void add_profile(CLI::App& app, Arguments& arguments) {
  static const std::map<std::string, ProfileFormat> formats{
      {"toml", ProfileFormat::toml}, {"linux", ProfileFormat::kernel}, {"hwdb", ProfileFormat::hwdb}};
  ProfileOptions& options = arguments.profile;
  auto& command = add_command(app, "profile", "Measure a config's device, store the result and print it",
                              "fairdisk profile tenants.toml");
  add_config(command, arguments);
  CLI::Option* thorough = command.add_flag("--thorough", options.thorough,
                                           "Write until caches and burst credits run out: 4 to 25 minutes");
  command.add_flag("--stored", options.stored, "Only print the last result; works while the pool is served")
      ->excludes(thorough);
  command.add_option("--format", arguments.format, "For a config (the default), io.cost.*, or systemd")
      ->check(CLI::IsMember(formats));
  command.add_flag("--all-keys", options.all_keys, "With linux or hwdb, add keys that Linux 6.1 refuses");
  command.callback([&] {
    options.format = formats.at(arguments.format);
    profile_device(arguments.config, options);
  });
}

void add_tune(CLI::App& app, Arguments& arguments) {
  auto& command =
      add_command(app, "tune", "Print [qos] choices for a config's device, and plot the trade-off",
                  "fairdisk tune tenants.toml --plot trade-off.svg");
  add_config(command, arguments);
  command.add_option("--plot", arguments.tune.plot, "Where to write the SVG")
      ->type_name("FILE")
      ->capture_default_str();
  command.add_option("--step", arguments.tune.step, "How long to try each vrate; by default 3s to 12s")
      ->type_name("DURATION");
  command.callback([&] { tune_device(arguments.config, arguments.tune); });
}

void add_commands(CLI::App& app, Arguments& arguments) {
  auto& serving =
      add_command(app, "serve", "Serve a config's disks in the foreground, until SIGTERM or SIGINT",
                  "fairdisk serve tenants.toml");
  add_config(serving, arguments);
  serving.callback([&] { serve(arguments.config); });

  auto& checking =
      add_command(app, "check", "Validate a config and print it with its defaults, touching nothing",
                  "fairdisk check tenants.toml");
  add_config(checking, arguments);
  checking.callback([&] { check(arguments.config); });

  auto& formatting =
      add_command(app, "init", "Make an empty pool on a config's device", "fairdisk init tenants.toml");
  add_config(formatting, arguments);
  formatting.add_flag("--force", arguments.force, "Destroy whatever the device holds, an earlier pool too");
  formatting.callback([&] { init(arguments.config, arguments.force); });

  add_profile(app, arguments);
  add_tune(app, arguments);

  auto& showing = add_command(app, "status", "Show the share, traffic and latency of each disk and group",
                              "fairdisk status --run-dir /run/fairdisk --json");
  add_run_dir(showing, arguments);
  showing.add_flag("--json", arguments.json, "Print every figure, as JSON");
  showing.callback([&] { status(arguments.daemon(), arguments.json); });
}

int complain(const CLI::App& app, const CLI::ParseError& error) {
  const auto chosen = app.get_subcommands();
  const std::string command = chosen.empty() ? "fairdisk" : "fairdisk " + chosen.front()->get_name();
  fmt::print(stderr, "fairdisk: {}; see `{} --help`\n", error.what(), command);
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
    std::fprintf(stderr, "fairdisk: %s\n", error.what());
    return dynamic_cast<const UsageError*>(&error) != nullptr ? cli::kWrongUsage : cli::kFailed;
  }
}
