#include "attach/ublk_device.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <liburing.h>
#include <linux/ublk_cmd.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include <cstring>
#include <fstream>

#include "attach/helper.h"
#include "attach/sysfs.h"
#include "core/base/error.h"
#include "core/base/tool.h"

namespace fairdisk::attach::ublk_device {
namespace {

namespace fs = std::filesystem;

constexpr const char* kControl = "/dev/ublk-control";
constexpr std::string_view kBlockPrefix = "ublkb";
constexpr std::string_view kCharPrefix = "ublkc";

// The headers of Linux 6.1 lack these.
constexpr std::uint32_t kDeleteAsync = _IOR('u', 0x14, ublksrv_ctrl_cmd);
constexpr std::uint32_t kUpdateSize = _IOWR('u', 0x15, ublksrv_ctrl_cmd);
constexpr std::uint64_t kCanUpdateSize = 1U << 10;

constexpr std::uint32_t operation(unsigned number) { return _IOWR('u', number, ublksrv_ctrl_cmd); }

// Returns an errno, or 0.
int try_to_send(std::uint32_t code, ublksrv_ctrl_cmd command) {
  const Fd control(::open(kControl, O_RDWR | O_CLOEXEC));
  if (!control) return errno;
  io_uring ring{};
  if (const int result = ::io_uring_queue_init(1, &ring, IORING_SETUP_SQE128); result < 0) return -result;

  io_uring_sqe* entry = ::io_uring_get_sqe(&ring);
  ::io_uring_prep_rw(IORING_OP_URING_CMD, entry, control.get(), nullptr, 0, 0);
  entry->cmd_op = code;
  command.queue_id = UINT16_MAX;
  std::memcpy(reinterpret_cast<std::byte*>(entry) + offsetof(io_uring_sqe, cmd), &command, sizeof command);
  io_uring_cqe* completion = nullptr;
  int result = ::io_uring_submit(&ring);
  while (result > 0 || result == -EINTR) result = ::io_uring_wait_cqe(&ring, &completion);
  if (result == 0) result = completion->res;
  ::io_uring_queue_exit(&ring);
  return -std::min(result, 0);
}

void send(std::string_view what, std::uint32_t code, const ublksrv_ctrl_cmd& command) {
  if (const int error = try_to_send(code, command); error != 0)
    throw SystemError(fmt::format("the kernel's ublk driver cannot {}", what), error);
}

template <typename Body>
ublksrv_ctrl_cmd with_body(std::uint32_t id, Body& body) {
  return {.dev_id = id, .len = sizeof body, .addr = reinterpret_cast<std::uintptr_t>(&body)};
}

ublksrv_ctrl_cmd with_number(std::uint32_t id, std::uint64_t number) {
  return {.dev_id = id, .data = {number}};
}

std::uint32_t id_of(const fs::path& device) {
  return static_cast<std::uint32_t>(std::stoul(device.filename().native().substr(kBlockPrefix.size())));
}

fs::path block_device(std::uint32_t id) { return fmt::format("/dev/{}{}", kBlockPrefix, id); }

Fd open_control(std::uint32_t id) {
  const std::string path = fmt::format("/dev/{}{}", kCharPrefix, id);
  Fd control(::open(path.c_str(), O_RDWR | O_CLOEXEC));
  if (!control) throw SystemError("cannot open " + path);
  return control;
}

// The kernel keeps no text with a device, and udev does not know our run directory. So a tag lies here, under
// the number of the device's inode in /sys, which no later device gets.
fs::path tag_file(std::uint32_t id) {
  struct stat status{};
  ::stat(fmt::format("/sys/class/ublk-char/{}{}", kCharPrefix, id).c_str(), &status);
  return fmt::format("/run/fairdisk-ublk/{}", status.st_ino);
}

std::optional<Tag> tag_of(std::uint32_t id) {
  Tag tag;
  return std::ifstream(tag_file(id)) >> tag.disk >> tag.text ? std::optional(tag) : std::nullopt;
}

void set_parameters(std::uint32_t id, const Shape& shape) {
  constexpr std::uint8_t kSectorShift = 9;
  constexpr std::uint8_t kPageShift = 12;
  constexpr std::uint32_t kLongestRange = UINT32_MAX >> kSectorShift;
  static_assert(kBlockSize == 1U << kSectorShift);
  ublk_params parameters{.len = sizeof parameters,
                         .types = UBLK_PARAM_TYPE_BASIC | UBLK_PARAM_TYPE_DISCARD,
                         .basic = {.attrs = UBLK_ATTR_VOLATILE_CACHE | UBLK_ATTR_FUA |
                                            (shape.read_only ? UBLK_ATTR_READ_ONLY : 0U),
                                   .logical_bs_shift = kSectorShift,
                                   .physical_bs_shift = kSectorShift,
                                   .io_opt_shift = kPageShift,
                                   .io_min_shift = kSectorShift,
                                   .max_sectors = shape.largest_request >> kSectorShift,
                                   .dev_sectors = shape.size >> kSectorShift},
                         .discard = {.discard_granularity = kBlockSize,
                                     .max_discard_sectors = kLongestRange,
                                     .max_write_zeroes_sectors = kLongestRange,
                                     .max_discard_segments = 1}};
  send("set up a device", operation(UBLK_CMD_SET_PARAMS), with_body(id, parameters));
}

class UblkDriver final : public Driver {
 public:
  const char* name() const override { return "ublk"; }

  std::optional<std::string> identity(const Path& device) const override {
    return has_backend(device) ? std::optional(sequence_of(device)) : std::nullopt;
  }

  bool has_backend(const Path& device) const override {
    return device.filename().native().starts_with(kBlockPrefix) && attribute(device, "diskseq");
  }

  std::optional<Tag> tag(const Path& device, const std::set<Path>& /*fuse_mounts*/) const override {
    return has_backend(device) ? tag_of(id_of(device)) : std::nullopt;
  }

  void resize(const Path& device, std::uint64_t size) const override {
    if (const auto why = cannot_grow())
      throw Error(fmt::format("a ublk device grows only when it is attached anew: {}", *why));
    send("resize " + device.native(), kUpdateSize, with_number(id_of(device), size / kBlockSize));
  }

  void release(const Path& device) const override {
    run_own_command({kDeviceHelperCommand, "remove-ublk", device}, {});
  }
};

}  // namespace

// An older one cannot delete a device that somebody has open without waiting for them.
std::optional<std::string> load_driver() try {
  if (auto lack = kernel_older_than("6.12")) return lack;
  if (!fs::exists(kControl)) run_tool(find_tool("modprobe", "kmod"), {"ublk_drv"}, {});
  return fs::exists(kControl) ? std::nullopt : std::optional(fmt::format("there is no {}", kControl));
} catch (const Error& error) {
  return error.what();
}

std::optional<std::string> cannot_grow() { return kernel_older_than("6.16"); }

const Driver& driver() {
  static const UblkDriver only;
  return only;
}

Device create(const Shape& shape, const Tag& tag, const Serve& serve) {
  ublksrv_ctrl_dev_info info{.nr_hw_queues = 1,
                             .queue_depth = shape.queue_depth,
                             .max_io_buf_bytes = shape.largest_request,
                             .dev_id = UINT32_MAX,
                             .flags = UBLK_F_USER_RECOVERY | UBLK_F_USER_RECOVERY_REISSUE | kCanUpdateSize};
  send("add a device", operation(UBLK_CMD_ADD_DEV), with_body(info.dev_id, info));
  const std::uint32_t id = info.dev_id;
  try {
    fs::create_directories(tag_file(id).parent_path());
    if (!(std::ofstream(tag_file(id)) << tag.disk << ' ' << tag.text << '\n' << std::flush))
      throw SystemError("cannot write " + tag_file(id).native());
    set_parameters(id, shape);
    serve(open_control(id));
    send("start a device", operation(UBLK_CMD_START_DEV), with_number(id, ::getpid()));
    // Before Linux 6.15, only a request's timer tells the driver of a server that has died with a full queue.
    tune_queue(block_device(id), {"io_timeout", "2000", "read_ahead_kb", "1024", "scheduler", "none"});
  } catch (const std::exception&) {
    driver().release(block_device(id));
    throw;
  }
  return {driver(), block_device(id)};
}

bool try_to_recover(const Device& device, const Serve& serve) {
  const std::uint32_t id = id_of(device.path());
  const int error = try_to_send(operation(UBLK_CMD_START_USER_RECOVERY), {.dev_id = id});
  if (error == EBUSY) return false;
  // EINVAL says that an earlier daemon has come this far.
  if (error != 0 && error != EINVAL) throw SystemError("cannot take over " + device.path().native(), error);
  serve(open_control(id));
  send("take over " + device.path().native(), operation(UBLK_CMD_END_USER_RECOVERY),
       with_number(id, ::getpid()));
  return true;
}

void remove_unfinished(std::string_view tag_prefix) {
  std::error_code no_driver;
  for (const fs::path& entry : fs::directory_iterator("/sys/class/ublk-char", no_driver)) {
    const fs::path device = block_device(id_of(entry));
    const std::optional<Tag> tag = tag_of(id_of(entry));
    if (tag && tag->text.starts_with(tag_prefix) && !driver().has_backend(device)) driver().release(device);
  }
}

void remove(const fs::path& device) {
  const fs::path tag = tag_file(id_of(device));
  send("remove " + device.native(), kDeleteAsync, {.dev_id = id_of(device)});
  ::unlink(tag.c_str());
}

}  // namespace fairdisk::attach::ublk_device
