// The driver's logic on disks and file systems that are only pretended.
#pragma once

#include <doctest/doctest.h>

#include <functional>

#include "core/base/error.h"
#include "core/config/set_key.h"
#include "docker/volumes.h"
#include "tests/core/base/temp_dir.h"

#define CHECK_REFUSED(call, words) CHECK_THROWS_WITH(call, doctest::Contains(words))

namespace fairdisk::docker {

// A disk's device is a path that equals its name.
struct FakeDisks final : volume::Backend {
  std::vector<volume::Volume> list() const override {
    std::vector<volume::Volume> all;
    all.reserve(disks.size());
    for (const auto& [name, disk] : disks) all.push_back(disk);
    return all;
  }
  std::optional<volume::Volume> find(const std::string& name) const override {
    return disks.contains(name) ? std::optional(disks.at(name)) : std::nullopt;
  }
  void create(const std::string& name, const volume::Strings& keys, const volume::Strings& notes) override {
    disks[name] = {.settings = {.name = name}, .notes = notes};
    for (const auto& [key, value] : keys) config::set_key(disks[name].settings, key, value);
    settings[name] = keys;
  }
  void note(const std::string& name, const volume::Strings& notes) override {
    for (const auto& [key, value] : notes) disks.at(name).notes[key] = value;
  }
  void remove(const std::string& name) override {
    REQUIRE_FALSE(devices.contains(name));
    disks.erase(name);
  }
  std::shared_ptr<void> lift_limits(const std::string&) override { return {}; }
  std::shared_ptr<void> keep_thawed(const std::string&) override { return {}; }
  Device attach(const std::string& name) override {
    devices.insert(name);
    return std::make_shared<std::filesystem::path>(name);
  }
  std::optional<std::filesystem::path> attached(const std::string& name) const override {
    return devices.contains(name) ? std::optional(name) : std::nullopt;
  }
  void detach(const std::string& name) override {
    devices.erase(name);
    if (flush_fails) throw Error("released, but not flushed");
  }

  std::map<std::string, volume::Volume> disks;
  std::map<std::string, volume::Strings> settings;
  std::set<std::string> devices;
  bool flush_fails = false;
};

struct FakeFileSystems final : volume::FileSystems {
  volume::Contents probe(const Path& device) override {
    return contents.try_emplace(device, volume::Contents{volume::Contents::Kind::blank}).first->second;
  }
  void format(const Path& device, const std::string& type) override {
    ++formats;
    contents[device] = {volume::Contents::Kind::unfinished, "remains"};
    during_format();
    contents[device] = {volume::Contents::Kind::file_system, type};
  }
  void check(const Path&, const std::string&) override {
    if (damaged) throw Error("fsck has found errors");
  }
  void mount(const Path& device, const Path& target, const volume::MountOptions& options) override {
    REQUIRE(contents.at(device).detail == options.type);
    REQUIRE(mounted.insert(target).second);
  }
  void provide_data_directory(const Path&, const std::string&) override {}
  void grow(const Path&) override { ++growths; }
  void unmount(const Path& target) override {
    if (busy) throw Error("busy");
    REQUIRE(mounted.erase(target) == 1);
  }
  std::set<Path> mount_points() const override { return mounted; }
  std::optional<volume::Fullness> fullness(const Path&) const override { return std::nullopt; }
  bool in_container(const Path&) const override { return container; }

  std::map<Path, volume::Contents> contents;
  std::set<Path> mounted;
  std::function<void()> during_format = [] {};
  int formats = 0;
  int growths = 0;
  bool busy = false;
  bool damaged = false;
  bool container = false;
};

// Has a volume "v", and a disk "listed" from the config.
struct Rig {
  Rig() {
    volumes.create("v", {{"size", "1GiB"}, {"weight", "200"}});
    disks.create("listed", {{"size", "1GiB"}}, {});
    disks.disks.at("listed").in_config = true;
  }

  bool all_released() const {
    return kernel.mounted.empty() && disks.devices.empty() && mounts.names().empty();
  }

  TempDir dir;
  FakeDisks disks;
  FakeFileSystems kernel;
  Mounts mounts{disks, kernel, dir.path() / "volumes"};
  Volumes volumes{disks, mounts};
};

}  // namespace fairdisk::docker
