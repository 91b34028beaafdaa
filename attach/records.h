#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "attach/device.h"
#include "core/base/uuid.h"

namespace fairdisk::attach {

struct Record {
  Uuid disk;
  Device device;
  std::uint32_t losses = 0;  // how often the disk may have lost writes before it had this device
};

// Which disk has which device: a file for each, named after the disk. The kernel has the last word: a file
// counts only while its device exists, and one that is missing can be made again from the device's tag. Any
// thread may read while one writes.
class Records {
 public:
  explicit Records(std::filesystem::path directory) : directory_(std::move(directory)) {}

  std::optional<Record> find(const std::string& name) const;
  std::vector<std::string> names() const;  // that find() knows

  // Not that of an earlier disk of the same name.
  std::optional<Device> device_of(const std::string& name, const Uuid& disk) const;

  std::string owner() const;  // with which our tags start
  std::string tag_for(const Uuid& disk, std::uint32_t losses) const;
  void recover(const std::optional<std::filesystem::path>& files);  // see tagged_devices()
  void keep(const std::string& name, const Record& record);
  void prune();  // removes the files that no longer count

 private:
  std::vector<std::string> files() const;

  std::filesystem::path directory_;
};

}  // namespace fairdisk::attach
