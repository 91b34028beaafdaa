#pragma once

#include <CLI/CLI.hpp>
#include <map>
#include <string>
#include <vector>

#include "cli/commands.h"
#include "core/config/run_dir.h"

namespace fairdisk::cli {

// Where parsing leaves what it finds, for the command that it then calls.
struct Arguments {
  std::string config;
  std::string run_dir;
  std::string name;
  std::string new_name;
  bool force = false;
  bool yes = false;
  bool takeover = false;
  std::map<std::string, std::string> keys;
  std::vector<std::string> assignments;
  std::vector<std::string> reset;
  std::vector<std::string> names;
  std::optional<std::string> space;
  bool borrow = false;
  bool json = false;
  std::string format = "toml";
  std::string wait = "0";
  std::optional<std::string> force_after;
  ProfileOptions profile;
  TuneOptions tune;
  SimulateOptions simulate;
  TopOptions top;
  backup::ExportRequest exporting;
  ImportOptions importing;

  config::RunDir daemon() const {
    return run_dir.empty() ? config::RunDir::standard() : config::RunDir(run_dir);
  }
};

// `arguments` must last until `app` has parsed.
void add_commands(CLI::App& app, Arguments& arguments);

}  // namespace fairdisk::cli
