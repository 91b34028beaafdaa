#pragma once

#include <filesystem>
#include <string>
#include <string_view>
#include <utility>

#include "core/base/uuid.h"

namespace fairdisk::config {

// Where one daemon keeps its sockets. This only names the paths, and creates nothing.
class RunDir {
 public:
  explicit RunDir(std::filesystem::path path) : path_(std::move(path)) {}

  // FAIRDISK_RUN_DIR if that is set. Otherwise /run/fairdisk for root, and for other users
  // $XDG_RUNTIME_DIR/fairdisk or, where there is no login session, /tmp/fairdisk-UID. Anyone can make
  // that last one first, so a daemon must check who owns its run directory.
  static RunDir standard();

  const std::filesystem::path& path() const { return path_; }
  std::filesystem::path lock() const { return path_ / "lock"; }
  std::filesystem::path admin_socket() const { return path_ / "admin.sock"; }
  std::filesystem::path engine_socket() const { return path_ / "engine.sock"; }
  std::filesystem::path attached() const { return path_ / "attached"; }
  std::filesystem::path keepers() const { return path_ / "keepers"; }
  std::filesystem::path frozen() const { return path_ / "frozen"; }
  std::filesystem::path frozen_mounts() const { return path_ / "frozen-mounts"; }
  std::filesystem::path losses() const { return path_ / "losses"; }
  std::filesystem::path owners() const { return path_ / "owners"; }  // see OwnerLock
  std::filesystem::path volumes() const { return path_ / "volumes"; }
  std::filesystem::path fuse_socket() const { return path_ / "fuse.sock"; }
  std::filesystem::path files() const { return path_ / "files"; }  // the mount, unless the config names one
  std::filesystem::path disks() const { return path_ / "disks"; }
  std::filesystem::path disk_socket(std::string_view name) const {
    return disks() / (std::string(name) + ".sock");
  }

  // Where that is too long for a socket's address, a link to it that is not. Otherwise the same.
  std::filesystem::path short_disk_socket(std::string_view name, const Uuid& disk) const;

 private:
  std::filesystem::path path_;
};

}  // namespace fairdisk::config
