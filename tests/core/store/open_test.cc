#include "core/store/open.h"

#include <doctest/doctest.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include <csignal>
#include <fstream>
#include <thread>

namespace fairdisk::store {
namespace {

namespace fs = std::filesystem;
using doctest::Contains;

constexpr std::uint64_t kFileSize = 32 * kMiB;

// A directory for one test, and the spec of a pool in it.
struct Place {
  fs::path directory;
  PoolSpec spec{directory / "pool", kFileSize};

  explicit Place(const fs::path& parent = fs::temp_directory_path())
      : directory(parent / ("fairdisk-" + Uuid::random().text())) {
    fs::create_directory(directory);
  }
  ~Place() { fs::remove_all(directory); }

  void make_sparse_file() const {
    const std::ofstream created(spec.path);
    fs::resize_file(spec.path, kFileSize);
  }

  void put(std::uint64_t offset, const std::string& text) const {
    std::fstream(spec.path).seekp(static_cast<std::streamoff>(offset)) << text;
  }

  std::string get(std::uint64_t offset, std::uint64_t length) const {
    std::string text(length, '?');
    std::ifstream(spec.path).seekg(static_cast<std::streamoff>(offset)).read(text.data(), std::ssize(text));
    return text;
  }

  std::uint64_t allocated() const {
    struct stat status{};
    REQUIRE(::stat(spec.path.c_str(), &status) == 0);
    return status.st_blocks * 512;
  }
};

TEST_CASE("a missing file is created private and allocated, and stays allocated as disks are zeroed") {
  for (const fs::path& parent : {fs::temp_directory_path(), fs::path("/dev/shm")}) {
    CAPTURE(parent);
    const Place place(parent);
    const auto pool = open_pool(place.spec);
    CHECK(fs::status(place.spec.path).permissions() == (fs::perms::owner_read | fs::perms::owner_write));
    place.put(12 * kMiB, "old");
    pool->apply({{{"a", pool->label().capacity()}}});
    CHECK_FALSE(pool->label().disks[0].unscrubbed);
    CHECK(place.get(12 * kMiB, 3) == std::string(3, '\0'));
    CHECK(place.allocated() >= kFileSize);
  }
}

TEST_CASE_FIXTURE(Place, "in a sparse file, a disk's space is reserved when it is made") {
  make_sparse_file();
  const auto pool = open_pool(spec);
  const std::uint64_t before = allocated();
  pool->apply({{{"a", 8 * kMiB}}});
  CHECK(allocated() >= before + 8 * kMiB);
}

TEST_CASE_FIXTURE(Place, "a file that cannot be created leaves nothing behind") {
  CHECK_THROWS_WITH_AS(open_pool({spec.path}), Contains("device.size"), UsageError);
  CHECK_THROWS_WITH_AS(open_pool({spec.path, kMiB}), Contains("too small"), UsageError);
  CHECK_THROWS_WITH_AS(open_pool({spec.path, 4000 * kTiB}), Contains("lower device.size"), Error);
  CHECK_THROWS_WITH_AS(open_pool({directory / "no/pool", kFileSize}), Contains("No such file"), Error);

  rlimit usual{};
  ::getrlimit(RLIMIT_FSIZE, &usual);
  const rlimit low{kFileSize / 2, usual.rlim_max};
  std::signal(SIGXFSZ, SIG_IGN);
  ::setrlimit(RLIMIT_FSIZE, &low);
  CHECK_THROWS_WITH_AS(open_pool(spec), Contains("cannot allocate"), Error);
  ::setrlimit(RLIMIT_FSIZE, &usual);
  CHECK(fs::is_empty(directory));
}

TEST_CASE_FIXTURE(Place, "only files and block devices can hold a pool") {
  REQUIRE(::mkfifo(spec.path.c_str(), 0600) == 0);
  CHECK_THROWS_AS(open_pool(spec), UsageError);
  CHECK_THROWS_AS(survey_pool({directory}), UsageError);
}

TEST_CASE_FIXTURE(Place, "a device that is not blank is refused by name, until it is forced") {
  make_sparse_file();
  std::string found;
  const auto put_data = [&](std::uint64_t offset) {
    put(offset, "x");
    found = "data of an unknown kind at byte " + std::to_string(offset);
  };
  SUBCASE("in the head") { put_data(5 * kMiB + 1); }
  SUBCASE("where a pool's first disk starts") { put_data(new_label(kFileSize).scratch.end() * kGranule + 1); }
  SUBCASE("in the middle") { put_data(kFileSize / 2); }
  SUBCASE("in the tail") { put_data(kFileSize - 1); }
  SUBCASE("a signature") {
    put(4086, "SWAP-SPACE");
    found = "a signature of swap";
  }
  const std::string before = get(0, kFileSize);
  CHECK_THROWS_WITH_AS(survey_pool(spec), Contains(found.c_str()), Error);
  CHECK_THROWS_WITH_AS(open_pool(spec), Contains(found.c_str()), Error);
  CHECK_THROWS_WITH_AS(init_pool(spec, false), Contains(found.c_str()), Error);
  CHECK((get(0, kFileSize) == before));

  init_pool(spec, true);
  CHECK(open_pool(spec)->label().disks.empty());
  CHECK(get(4086, 1) + get(5 * kMiB + 1, 1) + get(kFileSize - 1, 1) == std::string(3, '\0'));
}

TEST_CASE_FIXTURE(Place, "init replaces a pool only when forced") {
  open_pool(spec)->apply({{{"a", kMiB}}});
  CHECK_THROWS_WITH_AS(init_pool(spec, false), Contains("already holds pool"), Error);
  CHECK(open_pool(spec)->label().disks.size() == 1);
  init_pool(spec, true);
  CHECK(open_pool(spec)->label().disks.empty());
}

TEST_CASE_FIXTURE(Place, "with a UUID, only that pool is opened and none is made") {
  PoolSpec pinned{spec.path, kFileSize, Uuid::random()};
  CHECK_THROWS_WITH_AS(open_pool(pinned), Contains("does not exist"), Error);
  CHECK(fs::is_empty(directory));
  make_sparse_file();
  CHECK_THROWS_WITH_AS(open_pool(pinned), Contains("holds no pool"), Error);
  CHECK_THROWS_AS(init_pool(pinned, true), UsageError);
  CHECK(allocated() == 0);

  const Uuid uuid = open_pool(spec)->label().uuid;
  CHECK_THROWS_WITH_AS(open_pool(pinned), Contains(uuid.text().c_str()), Error);
  pinned.uuid = uuid;
  CHECK_NOTHROW(open_pool(pinned));
}

TEST_CASE_FIXTURE(Place, "a survey foretells the pool, and writes nothing") {
  CHECK(survey_pool(spec).found == Survey::Found::kNothing);
  CHECK(fs::is_empty(directory));
  make_sparse_file();
  const Survey blank = survey_pool(spec);
  CHECK(blank.found == Survey::Found::kBlankDevice);
  CHECK(allocated() == 0);

  const auto pool = open_pool(spec);
  CHECK(pool->label().capacity() == blank.label.capacity());
  fs::resize_file(spec.path, kFileSize + kMiB);
  put(0, "damage");
  CHECK(survey_pool(spec).label.capacity() == blank.label.capacity() + kMiB);
  CHECK(get(0, 6) == "damage");
}

TEST_CASE_FIXTURE(Place, "a pool in use is refused with its user's name") {
  auto pool = open_pool(spec);
  const std::string user = "process " + std::to_string(::getpid());
  CHECK_THROWS_WITH_AS(open_device(spec.path, {}), Contains(user.c_str()), Error);
}

TEST_CASE_FIXTURE(Place, "opening waits for the last user to let go") {
  auto pool = open_pool(spec);
  const std::jthread closer([&] {
    std::this_thread::sleep_for(std::chrono::milliseconds(50));
    pool.reset();
  });
  CHECK_NOTHROW(open_pool(spec));
}

TEST_CASE_FIXTURE(Place, "a thousand disks take one commit") {
  spec.size = 1100 * kMiB;
  Change change;
  for (int i = 0; i < 1000; ++i) change.disks.push_back({"disk" + std::to_string(i), kMiB});
  open_pool(spec)->apply(change);
  const Label label = open_pool(spec)->label();
  CHECK(label.disks.size() == 1000);
  CHECK(label.generation == 2);
}

}  // namespace
}  // namespace fairdisk::store
