// nbdkit's callbacks. Each connection has a channel to the engine, which does all the work.

#include <algorithm>
#include <array>
#include <cerrno>
#include <exception>
#include <memory>
#include <utility>

#include "core/base/reclaim.h"
#include "core/channel/client.h"
#include "nbd/block_sizes.h"
#include "nbd/endless_export.h"
#include "nbd/plugin/mode.h"
#include "nbd/plugin/parameters.h"
#include "nbd/plugin/sdk.h"

#define THREAD_MODEL NBDKIT_THREAD_MODEL_PARALLEL

namespace fairdisk::nbd {
namespace {

Parameters parameters;

// Deleted in cleanup() and not at exit, which nbdkit's parent also reaches when it forks.
Mode* mode = nullptr;

// No exception may reach nbdkit, which is C.
template <typename Step>
int guarded(const Step& step) noexcept {
  try {
    step();
    return 0;
  } catch (const std::exception& error) {
    nbdkit_error("%s", error.what());
    return -1;
  }
}

channel::Client& client(void* handle) { return *static_cast<channel::Client*>(handle); }

bool fua(std::uint32_t flags) { return (flags & NBDKIT_FLAG_FUA) != 0; }

// The engine logs what went wrong. nbdkit would send most errors as EINVAL, which blames the client.
int reply(int error) {
  if (error == 0) return 0;
  if (error == EBUSY) error = EPERM;  // another holds the disk
  constexpr std::array kOnTheWire{EPERM, ENOMEM, EINVAL, ENOSPC, ESHUTDOWN};
  nbdkit_set_error(std::ranges::count(kOnTheWire, error) != 0 ? error : EIO);
  return -1;
}

// nbdkit keeps a buffer for each thread, as large as its largest request, and the channel has one too.
void count_buffers(std::uint64_t length) {
  thread_local std::uint64_t held = 0;
  const std::uint64_t needed = length + std::min(length, channel::kMaxTransfer);
  if (needed > held) guarded([&] { mode->buffers_grew(needed - std::exchange(held, needed)); });
}

int after_fork() {
  stay_out_of_reclaim();
  return guarded([] { mode->after_fork(); });
}

int list_exports(int /*readonly*/, int /*is_tls*/, nbdkit_exports* exports) {
  return guarded([&] {
    // nbdkit would fail a longer list. The others can still be opened by name.
    constexpr std::size_t kMostExports = 10'000;
    std::vector<std::string> names = mode->exports();
    names.resize(std::min(names.size(), kMostExports));
    for (const std::string& name : names) {
      if (nbdkit_add_export(exports, name.c_str(), nullptr) != 0) throw std::bad_alloc();
    }
  });
}

// An NBD client cannot say that it will only read. `readonly` is nbdkit's -r.
void* open(int readonly) {
  const channel::Intent intent = readonly != 0 ? channel::Intent::read : channel::Intent::write;
  std::unique_ptr<channel::Client> opened;
  guarded([&] { opened = mode->open(nbdkit_export_name(), intent); });
  return opened.release();
}

std::int64_t get_size(void* handle) {
  if (nbdkit_export_name() == kEndlessExport) return kEndlessSize;
  return static_cast<std::int64_t>(client(handle).disk().size);
}

int can_write(void* handle) { return client(handle).disk().writing == channel::Writing::granted ? 1 : 0; }

int block_size(void* /*handle*/, std::uint32_t* minimum, std::uint32_t* preferred, std::uint32_t* maximum) {
  *minimum = kMinimumBlock;
  *preferred = kPreferredBlock;
  *maximum = kMaximumBlock;
  return 0;
}

int read(void* handle, void* buffer, std::uint32_t count, std::uint64_t offset, std::uint32_t /*flags*/) {
  count_buffers(count);
  return reply(client(handle).read({static_cast<std::byte*>(buffer), count}, offset));
}

int write(void* handle, const void* buffer, std::uint32_t count, std::uint64_t offset, std::uint32_t flags) {
  count_buffers(count);
  return reply(client(handle).write({static_cast<const std::byte*>(buffer), count}, offset, fua(flags)));
}

int flush(void* handle, std::uint32_t /*flags*/) { return reply(client(handle).flush()); }

int trim(void* handle, std::uint32_t count, std::uint64_t offset, std::uint32_t flags) {
  return reply(client(handle).trim(offset, count, fua(flags)));
}

// Fast zero is not offered: the engine writes zeros out whenever the device declines to make them.
int zero(void* handle, std::uint32_t count, std::uint64_t offset, std::uint32_t flags) {
  return reply(client(handle).zero(offset, count, fua(flags), (flags & NBDKIT_FLAG_MAY_TRIM) == 0));
}

int extents(void* handle, std::uint32_t count, std::uint64_t offset, std::uint32_t /*flags*/,
            nbdkit_extents* found) {
  channel::BlockStatus status;
  if (const int error = client(handle).block_status(offset, count, status)) return reply(error);
  for (const auto& [length, flags] : status.answer()) {
    const std::uint32_t type =
        (flags & channel::BlockStatus::kZero) != 0 ? NBDKIT_EXTENT_HOLE | NBDKIT_EXTENT_ZERO : 0;
    if (nbdkit_add_extent(found, std::exchange(offset, offset + length), length, type) != 0) return -1;
  }
  return 0;
}

nbdkit_plugin plugin{
    .name = "fairdisk",
    .longname = "fairdisk: disks that share one device's time by weight",
    .version = FAIRDISK_VERSION,
    .config = [](const char* key, const char* value) { return guarded([&] { parameters.set(key, value); }); },
    .config_complete = [] { return guarded([] { mode = parameters.mode().release(); }); },
    .config_help = Parameters::kHelp,
    .open = open,
    .close =
        [](void* handle) {
          delete &client(handle);
          mode->closed();
        },
    .get_size = get_size,
    .can_write = can_write,
    .can_fua = [](void*) { return NBDKIT_FUA_NATIVE; },
    .pread = read,
    .pwrite = write,
    .flush = flush,
    .trim = trim,
    .zero = zero,
    .magic_config_key = "config",
    .can_multi_conn = [](void*) { return 1; },  // no front end caches, and a flush covers the whole device
    .extents = extents,
    .get_ready = [] { return guarded([] { mode->get_ready(); }); },
    .after_fork = after_fork,
    .list_exports = list_exports,
    .cleanup = [] { delete mode; },
    .block_size = block_size,
};

}  // namespace
}  // namespace fairdisk::nbd

NBDKIT_REGISTER_PLUGIN(fairdisk::nbd::plugin)
