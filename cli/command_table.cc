// Every command and flag, with its help and the function that does its work.
#include "cli/command_table.h"

#include <fmt/core.h>

#include <cstdint>
#include <string_view>

#include "attach/helper.h"
#include "attach/keeper.h"
#include "cli/commands.h"
#include "cli/syntax.h"
#include "core/config/values.h"
#include "daemon/freezer/cgroups.h"
#include "daemon/serve.h"
#include "daemon/unit_generator.h"
#include "volume/helper.h"

namespace fairdisk::cli {
namespace {

constexpr std::string_view kExample = "Example:\n  ";

CLI::App& add_command(CLI::App& app, const char* name, const char* summary, const char* example) {
  return *app.add_subcommand(name, summary)->footer(fmt::format("{}{}", kExample, example));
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

void add_wait(CLI::App& command, Arguments& arguments) {
  command
      .add_option("--wait", arguments.wait, "Keep trying for this long while a disk is in use, such as 30s")
      ->type_name("DURATION");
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
  command
      .add_option("--format", arguments.format,
                  "toml (the default), linux for io.cost.*, or hwdb for systemd")
      ->type_name("FORMAT")
      ->check(CLI::IsMember(formats).description(""));
  command.add_flag("--all-keys", options.all_keys, "With linux or hwdb, add keys that Linux 6.1 refuses");
  command.callback([&] {
    options.format = formats.at(arguments.format);
    profile_device(arguments.config, options);
  });
}

void add_pool(CLI::App& command, Arguments& arguments) {
  command.add_option("POOL", arguments.config, "The pool's block device or file, or a config that names it")
      ->type_name("PATH")
      ->required();
}

void add_inspect(CLI::App& app, Arguments& arguments) {
  auto& command =
      add_command(app, "inspect", "Show a pool's labels and where each disk lies, writing nothing",
                  "fairdisk inspect /dev/nvme1n1");
  add_pool(command, arguments);
  command.add_flag("--json", arguments.json, "Print JSON, with the stored settings too");
  command.callback([&] { inspect(arguments.config, arguments.json); });

  auto& verifying =
      add_command(app, "verify", "Check all of a pool's metadata, writing nothing; fails unless it is sound",
                  "fairdisk verify /dev/nvme1n1");
  add_pool(verifying, arguments);
  verifying.callback([&] { verify(arguments.config); });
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

void add_simulate(CLI::App& app, Arguments& arguments) {
  SimulateOptions& options = arguments.simulate;
  auto& command = add_command(app, "simulate", "Try weights, guarantees and loads on a modelled device",
                              "fairdisk simulate scenarios/getting-started.toml --plot shares.svg");
  command.add_option("SCENARIO", arguments.config, "The TOML file that describes the device and the loads")
      ->type_name("FILE")
      ->required();
  command.add_option("--policy", options.policy, "iocost, fairio, wdt or none; by default the scenario's")
      ->type_name("POLICY");
  command.add_option("--seed", options.seed, "The same seed gives the same run; by default the scenario's")
      ->type_name("NUMBER");
  command.add_flag("--json", options.json, "Print JSON");
  command.add_option("--plot", options.plot, "Draw shares, IOPS and latency over time, as SVG")
      ->type_name("FILE");
  command.callback([&] { simulate(arguments.config, options); });
}

void add_top(CLI::App& app, Arguments& arguments) {
  auto& command =
      add_command(app, "top", "Watch who uses the device, who waits, and why", "fairdisk top --interval 2s");
  add_run_dir(command, arguments);
  command.add_option("--interval", arguments.top.interval, "Between frames, from 100ms")
      ->type_name("DURATION")
      ->capture_default_str();
  command.add_option("--count", arguments.top.count, "Print this many plain frames, and exit")
      ->type_name("NUMBER")
      ->check(CLI::Range(1U, UINT32_MAX).description(""));
  command.callback([&] { show_top(arguments.daemon(), arguments.top); });
}

// An option that stands for a key of the config.
CLI::Option* add_key(CLI::App& command, Arguments& arguments, const std::string& key, const char* summary) {
  const auto store = [&arguments, key](const std::string& value) { arguments.keys[key] = value; };
  return command.add_option_function<std::string>("--" + key, store, summary);
}

CLI::App& add_disk_command(CLI::App& parent, Arguments& arguments, const char* name, const char* summary,
                           const char* example) {
  auto& command = add_command(parent, name, summary, example);
  command.add_option("NAME", arguments.name, "The disk")->required();
  add_run_dir(command, arguments);
  return command;
}

void add_disk_commands(CLI::App& app, Arguments& arguments) {
  auto& disk = add_command(app, "disk", "Create, change, remove or list disks while they are served",
                           "fairdisk disk create db --size 10GiB");
  disk.require_subcommand(1);
  add_run_dir(disk, arguments);

  auto& creating =
      add_disk_command(disk, arguments, "create", "Make a disk that reads as zeros, or a clone, and serve it",
                       "fairdisk disk create db --size 10GiB --weight 200");
  add_key(creating, arguments, "size", "Such as 10GiB; a clone has its snapshot's by default")
      ->type_name("SIZE");
  add_key(creating, arguments, "from", "The snapshot to clone")->type_name("DISK@SNAP");
  add_key(creating, arguments, "weight", "1 to 10000; by default 100")->type_name("NUMBER");
  add_key(creating, arguments, "group", "A group")->type_name("NAME");
  creating.add_option("SETTING", arguments.assignments, "Any other key of a disk, such as limit_iops=500")
      ->type_name("KEY=VALUE");
  creating.callback(
      [&] { create_disk(arguments.daemon(), arguments.name, arguments.keys, arguments.assignments); });

  auto& resizing = add_disk_command(disk, arguments, "resize", "Grow a disk; none can shrink",
                                    "fairdisk disk resize db --size 20GiB");
  add_key(resizing, arguments, "size", "The new size, such as 20GiB, or what to add, such as +5GiB")
      ->type_name("SIZE")
      ->required();
  resizing.callback([&] { resize_disk(arguments.daemon(), arguments.name, arguments.keys.at("size")); });

  auto& renaming = add_disk_command(disk, arguments, "rename", "Rename a disk that is not in use",
                                    "fairdisk disk rename db postgres");
  renaming.add_option("NEW", arguments.new_name, "Its new name")->required();
  renaming.callback([&] { rename_disk(arguments.daemon(), arguments.name, arguments.new_name); });

  auto& releasing = add_disk_command(disk, arguments, "release", "Cut off whoever holds a disk, for good",
                                     "fairdisk disk release db --force");
  releasing.add_flag("--force", arguments.force, "Confirm that the holder's cached writes are to be lost");
  releasing.callback([&] { release_disk(arguments.daemon(), arguments.name, arguments.force); });

  auto& removing = add_disk_command(disk, arguments, "remove", "Destroy a disk that is not in use",
                                    "fairdisk disk remove db --yes");
  removing.add_flag("--yes", arguments.yes, "Confirm that its data is to be lost");
  removing.callback([&] { remove_disk(arguments.daemon(), arguments.name, arguments.yes); });

  auto& listing = add_command(disk, "list", "List the pool's disks, unserved ones too", "fairdisk disk list");
  add_run_dir(listing, arguments);
  listing.add_flag("--json", arguments.json, "Print JSON");
  listing.callback([&] { list_disks(arguments.daemon(), arguments.json); });
}

void add_group_commands(CLI::App& app, Arguments& arguments) {
  auto& group = add_command(app, "group", "Create or remove groups, at once and for good",
                            "fairdisk group create team weight=200");
  group.require_subcommand(1);
  add_run_dir(group, arguments);

  auto& creating =
      add_command(group, "create", "Make an empty group", "fairdisk group create team weight=200");
  auto& removing = add_command(group, "remove", "Remove an empty group that the config does not list",
                               "fairdisk group remove team");
  for (CLI::App* command : {&creating, &removing}) {
    command->add_option("GROUP", arguments.name, "The group")->required();
    add_run_dir(*command, arguments);
  }
  creating.add_option("SETTING", arguments.assignments, "Any key of a group, such as parent=work")
      ->type_name("KEY=VALUE");
  creating.callback([&] { create_group(arguments.daemon(), arguments.name, arguments.assignments); });
  removing.callback([&] { remove_group(arguments.daemon(), arguments.name); });
}

void add_snapshot_commands(CLI::App& app, Arguments& arguments) {
  auto& snapshot = add_command(app, "snapshot", "Take, list, remove or revert to snapshots",
                               "fairdisk snapshot create db@monday");
  snapshot.require_subcommand(1);
  add_run_dir(snapshot, arguments);
  const auto add = [&](const char* name, const char* summary, const char* example) -> CLI::App& {
    CLI::App& command = add_command(snapshot, name, summary, example);
    add_run_dir(command, arguments);
    return command;
  };

  auto& creating =
      add("create", "Take snapshots, all at one instant", "fairdisk snapshot create db@monday wal@monday");
  creating.add_option("SNAPSHOT", arguments.names, "A disk, and a name for its snapshot")
      ->type_name("DISK@SNAP")
      ->required();
  creating
      .add_option("--space", arguments.space,
                  "Reserve only this much for each, and drop it when it holds more")
      ->type_name("SIZE");
  creating.add_flag("--borrow", arguments.borrow, "Reserve nothing, and drop each when the pool is full");
  creating.callback(
      [&] { create_snapshots(arguments.daemon(), arguments.names, arguments.space, arguments.borrow); });

  auto& listing = add("list", "List snapshots, with the space that each holds", "fairdisk snapshot list db");
  listing.add_option("NAME", arguments.name, "Only those of this disk");
  listing.add_flag("--json", arguments.json, "Print JSON");
  listing.callback([&] { list_snapshots(arguments.daemon(), arguments.name, arguments.json); });

  auto& removing =
      add("remove", "Destroy a snapshot that nobody reads", "fairdisk snapshot remove db@monday --yes");
  removing.add_option("SNAPSHOT", arguments.name, "The snapshot")->type_name("DISK@SNAP")->required();
  removing.add_flag("--yes", arguments.yes, "Confirm that its data is to be lost");
  removing.callback([&] { remove_snapshot(arguments.daemon(), arguments.name, arguments.yes); });

  auto& reverting = add("revert", "Take a disk that is not in use back to a snapshot",
                        "fairdisk snapshot revert db@monday --yes");
  reverting.add_option("SNAPSHOT", arguments.name, "The snapshot, which stays like all others")
      ->type_name("DISK@SNAP")
      ->required();
  reverting.add_flag("--yes", arguments.yes, "Confirm that the disk's present data is to be lost");
  reverting.callback([&] { revert_to_snapshot(arguments.daemon(), arguments.name, arguments.yes); });
}

void add_backup_commands(CLI::App& app, Arguments& arguments) {
  backup::ExportRequest& request = arguments.exporting;
  auto& exporting = add_command(app, "export", "Back up a disk, while it is in use, to an image or a stream",
                                "fairdisk export db /backup/db.img --keep base");
  exporting.add_option("NAME", request.source, "The disk, or DISK@SNAP")->required();
  exporting.add_option("TARGET", request.target, "The image, or - for standard output")
      ->type_name("FILE")
      ->required();
  add_run_dir(exporting, arguments);
  exporting.add_option("--since", request.since, "Update an export of this snapshot with what has changed")
      ->type_name("DISK@SNAP");
  exporting.add_option("--keep", request.keep, "Keep the export's snapshot under this name, for --since")
      ->type_name("SNAP");
  exporting.add_flag("--raw", request.raw, "Send plain bytes, not a checked stream");
  exporting.callback([&] { export_disk(arguments.daemon(), request); });

  auto& importing = add_disk_command(app, arguments, "import", "Make a disk from an image or a stream",
                                     "fairdisk import db /backup/db.img weight=400");
  importing.add_option("SOURCE", arguments.importing.source, "The image or stream, or - for standard input")
      ->type_name("FILE")
      ->required();
  importing.add_option("SETTING", arguments.assignments, "Any key of a disk, such as thin=true")
      ->type_name("KEY=VALUE");
  add_key(importing, arguments, "size", "By default the source's; plain bytes from a pipe need theirs")
      ->type_name("SIZE");
  importing.add_flag("--raw", arguments.importing.raw, "Take it for plain bytes, whatever it looks like");
  importing.callback([&] {
    import_disk(arguments.daemon(), arguments.name, arguments.importing, arguments.keys,
                arguments.assignments);
  });
}

void add_set_and_reload(CLI::App& app, Arguments& arguments) {
  auto& setting = add_command(app, "set", "Change keys of a disk or group, at once and for good",
                              "fairdisk set db weight=200 group=workload");
  setting.add_option("NAME", arguments.name, "The disk or group, or a claim as [NAMESPACE/]CLAIM")
      ->required();
  setting.add_option("SETTING", arguments.assignments, "A key of the config; no value means its default")
      ->type_name("KEY=VALUE");
  setting
      .add_option("--reset", arguments.reset,
                  "Drop the live change of each such key, so that the file's value holds")
      ->type_name("KEY");
  add_run_dir(setting, arguments);
  setting.callback(
      [&] { set_keys(arguments.daemon(), arguments.name, arguments.assignments, arguments.reset); });

  auto& reloading =
      add_command(app, "reload", "Have the daemon read its config file again", "fairdisk reload");
  add_run_dir(reloading, arguments);
  reloading.add_flag("--force", arguments.force, "Make new disks even though others have left the file");
  reloading.callback([&] { reload(arguments.daemon(), arguments.force); });
}

void add_attach_and_stop(CLI::App& app, Arguments& arguments) {
  add_disk_command(app, arguments, "attach", "Make a disk a block device, and print its path",
                   "mkfs.ext4 \"$(fairdisk attach db)\"")
      .callback([&] { attach_disk(arguments.daemon(), arguments.name); });
  auto& detaching = add_disk_command(app, arguments, "detach", "Flush a disk's block device and release it",
                                     "fairdisk detach db");
  add_wait(detaching, arguments);
  detaching.callback(
      [&] { detach_disk(arguments.daemon(), arguments.name, config::parse_duration(arguments.wait)); });

  auto& stopping = add_command(
      app, "stop", "Unmount volumes, detach disks, and end the front ends and the daemon", "fairdisk stop");
  add_run_dir(stopping, arguments);
  add_wait(stopping, arguments);
  stopping.add_flag("--force", arguments.force,
                    "Cut off clients that hold a disk; their cached writes are lost");
  stopping
      .add_option("--force-after", arguments.force_after,
                  "Do that after this long, except to a client that is mounted")
      ->type_name("DURATION");
  stopping.callback([&] {
    StopOptions options{config::parse_duration(arguments.wait), arguments.force};
    if (arguments.force_after) options.force_after = config::parse_duration(*arguments.force_after);
    stop(arguments.daemon(), options);
  });
}

Syntax syntax_of(const CLI::App& command) {
  const std::string footer = command.get_footer();
  Syntax syntax{command.get_name(), command.get_description(),
                footer.substr(footer.find(kExample) + kExample.size())};
  for (const CLI::Option* option : command.get_options()) {
    if (option == command.get_help_ptr()) continue;
    const bool takes_value = option->nonpositional() && option->get_items_expected_min() > 0;
    syntax.parameters.push_back({option->get_name(), takes_value ? option->get_type_name() : "",
                                 option->get_description(), option->get_required(),
                                 option->get_positional() && option->get_items_expected_max() > 1});
  }
  for (const CLI::App* below : command.get_subcommands({})) {
    if (!below->get_group().empty()) syntax.commands.push_back(syntax_of(*below));
  }
  return syntax;
}

// In no group, they are left out of the help.
void add_helpers(CLI::App& app, Arguments& arguments) {
  CLI::App* watchdog = app.add_subcommand(daemon::kWatchdogCommand)->group("");
  watchdog->add_option("RECORDS", arguments.name)->required();
  watchdog->callback([&] { daemon::thaw_at_exit(arguments.name); });

  CLI::App* helper = app.add_subcommand(volume::kHelperCommand)->group("")->prefix_command();
  helper->callback([helper] { volume::run_helper(helper->remaining()); });

  CLI::App* device_helper = app.add_subcommand(attach::kDeviceHelperCommand)->group("")->prefix_command();
  device_helper->callback([device_helper] { attach::run_device_helper(device_helper->remaining()); });

  CLI::App* keeper = app.add_subcommand(attach::kKeeperCommand)->group("");
  keeper->add_option("SOCKET", arguments.name)->required();
  keeper->callback([&] { attach::run_keeper(arguments.name); });

  CLI::App* generator = app.add_subcommand("generate-units")->group("");
  generator->add_option("CONFIG", arguments.config)->required();
  generator->add_option("DIRECTORY", arguments.name)->required();
  generator->callback([&] { daemon::generate_units(arguments.config, arguments.name); });

  app.add_subcommand("reference")->group("")->callback([&] { fmt::print("{}", reference(syntax_of(app))); });

  CLI::App* completer = app.add_subcommand("complete")->group("");
  completer->add_option("WORDS", arguments.assignments);
  completer->callback([&] {
    for (const std::string& word : completions(syntax_of(app), arguments.assignments))
      fmt::print("{}\n", word);
  });
}

}  // namespace

void add_commands(CLI::App& app, Arguments& arguments) {
  auto& serving =
      add_command(app, "serve", "Serve a config's disks in the foreground, until SIGTERM or SIGINT",
                  "fairdisk serve tenants.toml");
  add_config(serving, arguments);
  serving.callback([&] { daemon::serve(arguments.config); });

  auto& checking =
      add_command(app, "check", "Validate a config and print it with its defaults, touching nothing",
                  "fairdisk check tenants.toml");
  add_config(checking, arguments);
  checking.add_flag("--takeover", arguments.takeover,
                    "Print nothing, but fail if a restart would cut off a client of the running daemon");
  checking.callback([&] { check(arguments.config, arguments.takeover); });

  auto& formatting =
      add_command(app, "init", "Make an empty pool on a config's device, or accept another that is there",
                  "fairdisk init tenants.toml");
  add_config(formatting, arguments);
  formatting.add_flag("--force", arguments.force, "Destroy whatever the device holds, an earlier pool too");
  formatting.callback([&] { init(arguments.config, arguments.force); });

  add_inspect(app, arguments);
  add_profile(app, arguments);
  add_tune(app, arguments);
  add_simulate(app, arguments);
  add_disk_commands(app, arguments);
  add_group_commands(app, arguments);
  add_snapshot_commands(app, arguments);
  add_backup_commands(app, arguments);
  add_set_and_reload(app, arguments);
  add_attach_and_stop(app, arguments);
  add_helpers(app, arguments);

  auto& showing = add_command(app, "status", "Show the share, traffic and latency of each disk and group",
                              "fairdisk status --run-dir /run/fairdisk --json");
  add_run_dir(showing, arguments);
  showing.add_flag("--json", arguments.json, "Print every figure, as JSON");
  showing.callback([&] { status(arguments.daemon(), arguments.json); });
  add_top(app, arguments);
}

}  // namespace fairdisk::cli
