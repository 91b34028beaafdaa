#include "core/config/drive.h"

#include <doctest/doctest.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <fstream>

#include "tests/core/base/temp_dir.h"

namespace fairdisk::config {
namespace {

namespace fs = std::filesystem;

TEST_CASE("a file on a partition is traced to the whole drive") {
  const TempDir sysfs;
  const fs::path file = sysfs.path() / "not-made-yet.img";
  CHECK(drive_under(file, sysfs.path()).number.empty());

  const fs::path sda = sysfs.path() / "sda";
  for (const fs::path& dir : {sda / "sda1", sda / "device", sysfs.path() / "dev/block"})
    fs::create_directories(dir);
  std::ofstream(sda / "sda1/partition") << "1\n";
  std::ofstream(sda / "sda1/dev") << "8:1\n";
  std::ofstream(sda / "dev") << "8:0\n";
  std::ofstream(sda / "device/model") << "Acme SSD   \n";
  std::ofstream(sda / "device/rev") << "B2\n";
  struct stat status{};
  REQUIRE(::stat(sysfs.path().c_str(), &status) == 0);
  const std::string number =
      std::to_string(major(status.st_dev)) + ":" + std::to_string(minor(status.st_dev));
  fs::create_directory_symlink(sda / "sda1", sysfs.path() / "dev/block" / number);

  const Drive drive = drive_under(file, sysfs.path());
  CHECK((drive.number == "8:0" && drive.name == "Acme SSD" && drive.firmware == "B2"));
}

}  // namespace
}  // namespace fairdisk::config
