#include "backup/import.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <boost/json/serialize.hpp>

#include "backup/daemon_access.h"
#include "backup/image_reader.h"
#include "backup/pipeline.h"
#include "backup/stream.h"
#include "core/admin/client.h"
#include "core/admin/json.h"
#include "core/admin/temporary.h"
#include "core/base/error.h"
#include "core/config/values.h"

namespace fairdisk::backup {
namespace {

using namespace std::string_view_literals;

constexpr std::uint64_t kSector = 512;

// What people mistake for an image, and what to do with it.
constexpr std::pair<std::string_view, std::string_view> kOtherFormats[] = {
    {"\x28\xb5\x2f\xfd"sv, "compressed; pipe it through `zstd -dc`"},
    {"\x1f\x8b\x08"sv, "compressed; pipe it through `gzip -dc`"},
    {"\xfd"
     "7zXZ\0"sv,
     "compressed; pipe it through `xz -dc`"},
    {"QFI\xfb"sv, "a qcow2 image; convert it with `qemu-img convert -O raw`"},
    {"FAIRSUMS"sv, "an export's checksums; give the image beside it"}};

void refuse_other_formats(const File& input, Bytes head) {
  const std::string_view text(reinterpret_cast<const char*>(head.data()), head.size());
  for (const auto& [magic, advice] : kOtherFormats) {
    if (text.starts_with(magic))
      throw UsageError(fmt::format("{} is {}, or add --raw to take it as it is", input.name(), advice));
  }
}

// A tenant can put any bytes at its disk's start, so an image with checksums is not judged by those.
std::unique_ptr<Source> open_source(const ImportRequest& request, std::optional<std::uint64_t> size) {
  File input = request.source != "-" ? File(request.source, O_RDONLY) : File::standard_input();
  if (::isatty(input.fd()) == 1)
    throw UsageError("a terminal has no disk to give; name a file, or use a pipe");
  const mode_t mode = input.status().st_mode;
  if (S_ISREG(mode)) {
    const std::filesystem::path checksums =
        ChecksumFile::beside(std::filesystem::read_symlink(fmt::format("/proc/self/fd/{}", input.fd())));
    if (std::filesystem::exists(checksums)) {
      return std::make_unique<ImageReader>(std::move(input), ChecksumFile(File(checksums, O_RDONLY)));
    }
  }
  std::array<std::byte, kStreamHeaderSize> first{};
  const Bytes head = std::span(first).first(input.read(first));
  if (head.empty()) throw Error(input.name() + " is empty");
  if (!request.raw && is_stream(head)) return std::make_unique<StreamReader>(std::move(input), head);
  if (!request.raw) refuse_other_formats(input, head);
  if (S_ISREG(mode) || S_ISBLK(mode)) return std::make_unique<ImageReader>(std::move(input), std::nullopt);
  if (!size)
    throw UsageError(
        fmt::format("{} is no stream of `fairdisk export`, and plain bytes need their --size", input.name()));
  return std::make_unique<PlainReader>(std::move(input), head, *size);
}

void check_write(int error) {
  if (error == ESHUTDOWN) throw Error("the daemon has gone; start it, and run the import again");
  if (error == ENOSPC) throw Error("the pool is full; remove snapshots or disks, or make the device larger");
  if (error != 0) throw SystemError("cannot write to the new disk", error);
}

// A new disk reads as zeros already.
void fill(channel::Client& disk, Source& source, const Progress& progress) {
  Pipeline pipeline;
  while (const std::optional<Chunk> chunk = source.read(pipeline.next_buffer())) {
    const auto write = [&disk](const Chunk& run, bool is_hole) {
      if (!is_hole) check_write(disk.write(run.data, run.offset, false));
    };
    pipeline.submit([=] { for_each_run(*chunk, write); },
                    [&, chunk] { progress(chunk->end(), source.size()); });
  }
  pipeline.drain();
  check_write(disk.flush());
  progress(source.size(), source.size());
}

void check_name_is_free(const config::RunDir& run_dir, const std::string& name) {
  config::check_name(name);
  if (!admin::try_to_describe(run_dir, "/disks/" + name)) return;
  throw UsageError(fmt::format("there is a disk \"{}\" already; choose another name", name));
}

}  // namespace

void import_disk(const config::RunDir& run_dir, const ImportRequest& request, const Progress& progress) {
  check_name_is_free(run_dir, request.name);
  boost::json::object keys = request.keys;
  for (const char* key : {"from", "name"}) {
    if (keys.contains(key)) throw UsageError(fmt::format("an import takes no key \"{}\"; leave it out", key));
  }
  const std::string given = admin::text_at(keys, "/size");
  const auto size = given.empty() ? std::nullopt : std::optional(config::parse_size(given));
  const std::unique_ptr<Source> source = open_source(request, size);
  if (size && *size < source->size()) {
    throw UsageError(
        fmt::format("a size of {} is too small for {} bytes; leave it out", given, source->size()));
  }

  // It is made read-only once it has its data.
  boost::json::object last_keys;
  if (keys.contains("read_only")) last_keys["read_only"] = keys["read_only"];
  keys.erase("read_only");
  const std::string name = admin::Temporary::new_name("import");
  keys["name"] = name;
  keys["size"] = config::format_size(size.value_or(round_up(source->size(), kSector)));
  admin::Temporary disk(run_dir, "/disks", name, keys);
  {
    channel::Client client(
        channel_to(run_dir, uuid_in(admin::describe(run_dir, "/disks/" + name)), channel::Intent::write));
    fill(client, *source, progress);
  }
  if (!last_keys.empty())
    admin::ask_daemon(run_dir, {"PATCH", "/disks/" + name, boost::json::serialize(last_keys)},
                      admin::kReclaimWait);
  disk.rename({{"name", request.name}});
}

}  // namespace fairdisk::backup
