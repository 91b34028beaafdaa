#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <set>
#include <string>

namespace fairdisk::attach {

// What fairdisk has had the kernel keep with a device.
struct Tag {
  std::string disk;
  std::string text;  // of up to 63 characters
};

// A kernel driver that can show a disk as a block device. Making one differs too much to be here.
class Driver {
 public:
  using Path = std::filesystem::path;

  virtual ~Driver() = default;

  virtual const char* name() const = 0;

  // Tells this use of a device from all others. Nothing for one that is not set up, or is another driver's.
  virtual std::optional<std::string> identity(const Path& device) const = 0;
  virtual bool has_backend(const Path& device) const = 0;  // ours or not

  // Nothing unless the device is one of ours. `fuse_mounts` are the directories of the files that count.
  virtual std::optional<Tag> tag(const Path& device, const std::set<Path>& fuse_mounts) const = 0;

  virtual void resize(const Path& device, std::uint64_t size) const = 0;

  // The device is free again once nobody has it open.
  virtual void release(const Path& device) const = 0;
};

}  // namespace fairdisk::attach
