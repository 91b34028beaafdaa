#include "tests/core/engine/rig.h"

#include <doctest/doctest.h>
#include <fcntl.h>
#include <sys/socket.h>

#include <array>
#include <cstdlib>
#include <fstream>

#include "core/base/error.h"
#include "core/base/process.h"
#include "core/base/unix_socket.h"
#include "core/channel/endpoint.h"
#include "core/control/cost_model.h"

namespace fairdisk::engine {
namespace {

using namespace std::chrono_literals;
namespace fs = std::filesystem;

constexpr std::uint64_t kPoolSize = 28 * kMiB;
constexpr std::uint32_t kSlots = 16;

Fd reopen(int fd, int flags) { return Fd(::open(("/proc/self/fd/" + std::to_string(fd)).c_str(), flags)); }

// CTest runs the whole program once more with FAIRDISK_TEST_THREADS=2.
std::uint32_t issue_threads() {
  const char* count = std::getenv("FAIRDISK_TEST_THREADS");
  return count == nullptr ? 1 : static_cast<std::uint32_t>(std::stoul(count));
}

int read_only_descriptor_of(const fs::path& file) {
  for (const auto& entry : fs::directory_iterator("/proc/self/fd")) {
    const int fd = std::stoi(entry.path().filename());
    std::error_code closed;
    if (fs::equivalent(entry, file, closed) && (::fcntl(fd, F_GETFL) & O_ACCMODE) == O_RDONLY) return fd;
  }
  return -1;
}

}  // namespace

// The engine gets a descriptor of its own, which can be pointed elsewhere while the pool keeps the file.
class Rig::Device final : public store::Device {
 public:
  Device(const fs::path& path, Rig& rig)
      : rig_(rig), file_(store::open_device(path)), engine_fd_(::dup(file_->traits().fd)) {}

  void redirect(int fd) { ::dup2(fd, engine_fd_.get()); }
  int file() const { return file_->traits().fd; }

  const store::DeviceTraits& traits() const override { return traits_; }
  std::uint64_t size() const override { return file_->size(); }
  void read(std::uint64_t offset, std::span<std::byte> into) const override { file_->read(offset, into); }
  void write(std::uint64_t offset, std::span<const std::byte> from) override { file_->write(offset, from); }
  void flush() override {
    if (rig_.pool_cannot_flush) throw SystemError("cannot flush the test's device", EIO);
  }
  void probe_zeroing(std::uint64_t offset) override {
    if (rig_.options_.fast_zeroing) file_->probe_zeroing(offset);
    traits_ = file_->traits();
    traits_.fd = engine_fd_.get();
    traits_.sector_size = store::kMaxSectorSize;
    if (rig_.options_.zero_mode) traits_.zero_mode = rig_.options_.zero_mode;
  }
  std::uint64_t claim(std::uint64_t /*offset*/, std::uint64_t length, Deadline /*deadline*/) override {
    return rig_.options_.fast_zeroing ? length : 0;  // a new file is zeros already
  }

 private:
  Rig& rig_;
  std::unique_ptr<store::Device> file_;
  Fd engine_fd_;
  store::DeviceTraits traits_ = file_->traits();
};

Data read(channel::Client& client, std::uint64_t offset, std::size_t size) {
  Data data = filled(size, 0xEE);
  CHECK(client.read(data, offset) == 0);
  return data;
}

std::future<int> write_later(channel::Client& client, Data data, std::uint64_t offset) {
  return std::async(std::launch::async,
                    [&client, data = std::move(data), offset] { return client.write(data, offset, false); });
}

bool eventually(const std::function<bool()>& holds) {
  const auto deadline = std::chrono::steady_clock::now() + 30s;
  while (!holds()) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(1ms);
  }
  return true;
}

bool still_waits(const std::future<int>& call) { return call.wait_for(150ms) == std::future_status::timeout; }

control::Tuning tuning_for(double iops) {
  const double bps = iops * 64 * kKiB;
  return {.model = control::linear_model({bps, iops, iops, bps, iops, iops, iops, iops}),
          .qos = {.min_vrate = 1, .max_vrate = 1}};
}

Rig::Rig(const RigOptions& options) : options_(options) {
  std::string pattern = fs::temp_directory_path() / "fairdisk-engine-XXXXXX";
  REQUIRE(::mkdtemp(pattern.data()) != nullptr);
  directory_ = pattern;
  std::ofstream(directory_ / "pool") << std::string(options.fast_zeroing ? 0 : kPoolSize, '\xDD');
  fs::resize_file(directory_ / "pool", kPoolSize);

  auto device = std::make_unique<Device>(directory_ / "pool", *this);
  device_ = device.get();
  store::Pool::format(*device);
  pool_.emplace(std::move(device));
  pool_->apply({.disks = {{"a", kSeam}}});
  pool_->apply({.disks = {{"b", kDiskSize}}});
  pool_->apply({.disks = {{"a", kDiskSize}}});
  REQUIRE(pool_->label().find("a")->extents.size() == 2);
  start();
}

Rig::~Rig() {
  engine_.reset();
  fs::remove_all(directory_);
}

void Rig::start() {
  engine_.emplace(*pool_, options_.policy, tuning_for(options_.iops),
                  options_.threads.value_or(issue_threads()));
  flush_fd_ = read_only_descriptor_of(directory_ / "pool");
  engine_->add_disk(uuid("b"), {});
  // Most tests use this one, which is not on the scheduler's thread if there are two.
  engine_->add_disk(uuid("a"), {});
}

void Rig::restart() {
  CHECK(engine_->stop());
  start();
}

Uuid Rig::uuid(const std::string& disk) const { return pool_->label().find(disk)->uuid; }

DiskStatistics Rig::statistics(const std::string& disk) {
  const Statistics stats = engine_->statistics();
  return *std::ranges::find(stats.disks, disk, &DiskStatistics::name);
}

std::unique_ptr<channel::Client> Rig::connect(const std::string& disk, Fd own_client) {
  // A socket of its own, or an earlier client that was dropped and reconnects could be taken for this one.
  const UnixListener listener(directory_ / (std::to_string(connections_++) + ".sock"), SOCK_SEQPACKET);
  const channel::ClientOptions options{
      .engine_socket = listener.path(), .disk = disk, .slots = kSlots, .window = kSlots, .reconnect = 1s};
  auto client = std::async(std::launch::async, [&] { return std::make_unique<channel::Client>(options); });

  Fd socket;
  std::optional<channel::Hello> hello;
  REQUIRE(eventually([&] { return static_cast<bool>(socket = listener.accept()); }));
  REQUIRE(eventually([&] { return (hello = channel::receive_hello(socket.get())).has_value(); }));
  hello->client = std::move(own_client);
  const Admission admission =
      engine_->admit(uuid(disk), {.holder = {.kind = Holder::Kind::process, .pid = 1}});
  const channel::DiskInfo info{uuid(disk), kDiskSize, store::kMaxSectorSize, admission.writing,
                               admission.token};
  engine_->attach(info.uuid, admission,
                  std::make_unique<channel::Endpoint>(std::move(socket), std::move(*hello), info));
  return client.get();
}

Fd Rig::catch_next(const std::string& disk, bool full, const std::function<void()>& start) {
  const Pipe ends;
  Fd pipe = reopen(ends.read_end.get(), O_RDWR);
  if (full) {
    const Data filling(::fcntl(pipe.get(), F_GETPIPE_SZ));
    REQUIRE(::write(pipe.get(), filling.data(), filling.size()) > 0);
  }
  const std::uint64_t before = statistics(disk).in_flight;
  device_->redirect(pipe.get());
  start();
  REQUIRE(eventually([&] { return statistics(disk).in_flight > before; }));
  device_->redirect(device_->file());
  return pipe;
}

void Rig::break_transfers(bool broken) {
  const Fd useless(::open(directory_.c_str(), O_RDONLY));
  device_->redirect(broken ? useless.get() : device_->file());
}

void Rig::break_flushes(bool broken) {
  const Pipe pipe;
  REQUIRE(::dup2(broken ? pipe.read_end.get() : device_->file(), flush_fd_) >= 0);
}

void drain(const Fd& pipe) {
  Data room(kMiB);
  REQUIRE(::read(pipe.get(), room.data(), room.size()) > 0);
}

Doomed::Doomed(Rig& rig) {
  std::array<int, 2> ends{};
  REQUIRE(::socketpair(AF_UNIX, SOCK_STREAM, 0, ends.data()) == 0);
  own_client = Fd(ends[0]);
  front_end = rig.connect("a", Fd(ends[1]));
}

}  // namespace fairdisk::engine
