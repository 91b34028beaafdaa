// A record is one line: "DISK-UUID DEVICE IDENTITY LOSSES". Nothing is synced, since no device survives the
// machine.
#include "attach/records.h"

#include <fmt/core.h>
#include <sys/stat.h>

#include <algorithm>
#include <boost/crc.hpp>
#include <fstream>
#include <sstream>

#include "core/base/error.h"

namespace fairdisk::attach {

namespace fs = std::filesystem;

std::optional<Record> Records::find(const std::string& name) const {
  if (name.find_first_of(std::string_view("/\0", 2)) != std::string::npos) return std::nullopt;
  std::string uuid, path, identity;
  std::uint32_t losses = 0;
  std::ifstream file(directory_ / name);
  if (!(file >> uuid >> path >> identity >> losses)) return std::nullopt;
  const std::optional<Uuid> disk = Uuid::parse(uuid);
  const std::optional<Device> device = Device::find(path, identity);
  if (!disk || !device) return std::nullopt;
  return Record{*disk, *device, losses};
}

std::vector<std::string> Records::names() const {
  std::vector<std::string> names = files();
  std::erase_if(names, [this](const std::string& name) { return !find(name); });
  return names;
}

std::optional<Device> Records::device_of(const std::string& name, const Uuid& disk) const {
  const std::optional<Record> record = find(name);
  return record && record->disk == disk ? std::optional(record->device) : std::nullopt;
}

std::string Records::owner() const {
  const std::string place = fs::weakly_canonical(directory_);
  boost::crc_32_type digest;
  digest.process_bytes(place.data(), place.size());
  return fmt::format("{:08x}", digest.checksum());
}

std::string Records::tag_for(const Uuid& disk, std::uint32_t losses) const {
  return fmt::format("{}:{}:{}", owner(), disk.text(), losses);
}

void Records::recover(const std::optional<fs::path>& files) {
  for (const TaggedDevice& found : tagged_devices(files)) {
    std::istringstream fields(found.tag.text);
    std::string daemon, uuid;
    std::uint32_t losses = 0;
    std::getline(std::getline(fields, daemon, ':'), uuid, ':') >> losses;
    const std::optional<Uuid> disk = Uuid::parse(uuid);
    if (disk && daemon == owner() && !find(found.tag.disk))
      keep(found.tag.disk, {*disk, found.device, losses});
  }
}

// Readers take a record that is half written for none.
void Records::keep(const std::string& name, const Record& record) {
  ::mkdir(directory_.c_str(), S_IRWXU);
  std::ofstream file(directory_ / name);
  file << record.disk.text() << ' ' << record.device.path().native() << ' ' << record.device.identity() << ' '
       << record.losses << '\n';
  if (!file.flush()) throw SystemError("cannot write " + (directory_ / name).native());
}

void Records::prune() {
  for (const std::string& name : files()) {
    if (!find(name)) ::unlink((directory_ / name).c_str());
  }
}

std::vector<std::string> Records::files() const {
  std::vector<std::string> names;
  std::error_code no_directory;
  for (const auto& entry : fs::directory_iterator(directory_, no_directory)) {
    names.push_back(entry.path().filename());
  }
  std::ranges::sort(names);
  return names;
}

}  // namespace fairdisk::attach
