#include "core/config/drive.h"

#include <fmt/core.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <fstream>

#include "core/config/wording.h"

namespace fairdisk::config {
namespace {

std::string attribute(const std::filesystem::path& file) {
  std::string line;
  std::getline(std::ifstream(file), line);
  return std::string(trim_blanks(line));
}

}  // namespace

Drive drive_under(const std::filesystem::path& path, const std::filesystem::path& sysfs) {
  struct stat status{};
  if (::stat(path.c_str(), &status) != 0 && ::stat(path.parent_path().c_str(), &status) != 0) return {};
  const dev_t device = S_ISBLK(status.st_mode) ? status.st_rdev : status.st_dev;
  const std::string number = fmt::format("{}:{}", major(device), minor(device));

  std::filesystem::path folder = sysfs / "dev/block" / number;
  if (!attribute(folder / "partition").empty()) folder /= "..";
  Drive drive{.number = attribute(folder / "dev"),
              .name = attribute(folder / "device/model"),
              .firmware = attribute(folder / "device/firmware_rev")};
  if (drive.firmware.empty()) drive.firmware = attribute(folder / "device/rev");  // as SCSI calls it
  if (drive.number.empty() && S_ISBLK(status.st_mode)) drive.number = number;
  return drive;
}

}  // namespace fairdisk::config
