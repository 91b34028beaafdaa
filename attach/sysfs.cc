#include "attach/sysfs.h"

#include <fstream>

namespace fairdisk::attach {

std::optional<std::string> first_line(const std::filesystem::path& file) {
  std::ifstream stream(file);
  std::string line;
  if (!std::getline(stream, line)) return std::nullopt;
  return line;
}

std::optional<std::string> attribute(const std::filesystem::path& device, std::string_view name) {
  return first_line("/sys/block" / device.filename() / name);
}

void try_to_set_attribute(const std::filesystem::path& device, std::string_view name,
                          std::string_view value) {
  std::ofstream("/sys/block" / device.filename() / name) << value;
}

std::string sequence_of(const std::filesystem::path& device) {
  return first_line("/proc/sys/kernel/random/boot_id").value_or("") + ':' +
         attribute(device, "diskseq").value_or("");
}

std::uint64_t size_of(const std::filesystem::path& device) {
  constexpr std::uint64_t kSysfsUnit = 512;  // whatever the device's block size
  return std::stoull(attribute(device, "size").value_or("0")) * kSysfsUnit;
}

}  // namespace fairdisk::attach
