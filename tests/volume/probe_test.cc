#include <doctest/doctest.h>

#include <fstream>

#include "core/base/process.h"
#include "core/base/sizes.h"
#include "tests/core/base/temp_dir.h"
#include "volume/formats.h"
#include "volume/helper.h"
#include "volume/host_file_systems.h"

namespace fairdisk::volume {
namespace {

using enum Contents::Kind;

struct Image {
  void make(std::uint64_t size) const {
    std::ofstream(path).close();
    std::filesystem::resize_file(path, size);
  }
  void format(const std::string& type) const {
    make(format_of(type).smallest);
    HostFileSystems({}).format(path, type);
    CHECK(kind() == file_system);
    CHECK(probe_device(path).detail == type);
  }
  void write(std::streamoff offset, const std::string& bytes) const {
    std::fstream(path, std::ios::in | std::ios::out).seekp(offset) << bytes;
  }
  Contents::Kind kind() const { return probe_device(path).kind; }

  TempDir dir;
  std::filesystem::path path = dir.path() / "image";
};

TEST_CASE_FIXTURE(Image, "data without a signature is not blank") {
  make(16 * kMiB);
  CHECK(kind() == blank);
  write(16 * kMiB - 1, "x");
  CHECK(kind() == unfinished);
  write(0, "x");
  CHECK(kind() == unknown);
}

TEST_CASE_FIXTURE(Image, "ext4 is unfinished until it has its superblock") {
  format("ext4");
  write(kKiB, std::string(kKiB, '\0'));
  CHECK(kind() == unfinished);
}

TEST_CASE_FIXTURE(Image, "XFS is unfinished while its superblock says so") {
  format("xfs");
  write(126, "\1");
  CHECK(kind() == unfinished);
}

}  // namespace
}  // namespace fairdisk::volume
