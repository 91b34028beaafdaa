#pragma once

#include <stop_token>
#include <string>
#include <utility>
#include <vector>

#include "volume/file_systems.h"

namespace fairdisk::volume {

// The real thing. Whatever touches a disk runs in a child process, for the reason in helper.h.
class HostFileSystems final : public FileSystems {
 public:
  // Once a stop is requested, the children are killed and their callers get an Error.
  explicit HostFileSystems(std::stop_token stop) : stop_(std::move(stop)) {}

  Contents probe(const Path& device) override;
  void format(const Path& device, const std::string& type) override;
  void check(const Path& device, const std::string& type) override;
  void mount(const Path& device, const Path& target, const MountOptions& options) override;
  void provide_data_directory(const Path& target, const std::string& owner) override;
  void grow(const Path& device) override;
  void unmount(const Path& target) override;

  std::set<Path> mount_points() const override;
  std::optional<Fullness> fullness(const Path& target) const override;
  bool in_container(const Path& target) const override;

 private:
  std::stop_token stop_;
};

}  // namespace fairdisk::volume
