#include "core/store/blank.h"

#include <blkid.h>
#include <fmt/core.h>

#include <algorithm>
#include <memory>

#include "core/base/error.h"
#include "core/base/fd.h"
#include "core/base/mapping.h"
#include "core/base/text.h"
#include "core/store/device_file.h"
#include "core/store/layout.h"

namespace fairdisk::store {
namespace {

// In each of two passes; a third of a second of seeks on a hard disk.
constexpr std::uint64_t kSamples = 64;
constexpr std::uint64_t kSampleSize = 64 * kKiB;

std::optional<std::string> find_signature(const std::filesystem::path& path) {
  const Fd fd = open_read_only(path);  // libblkid's reads are not aligned for O_DIRECT
  const std::unique_ptr<blkid_struct_probe, decltype(&blkid_free_probe)> probe(blkid_new_probe(),
                                                                               blkid_free_probe);
  int result = -1;
  if (probe && blkid_probe_set_device(probe.get(), fd.get(), 0, 0) == 0) {
    blkid_probe_set_superblocks_flags(probe.get(),
                                      BLKID_SUBLKS_TYPE | BLKID_SUBLKS_LABEL | BLKID_SUBLKS_BADCSUM);
    blkid_probe_enable_partitions(probe.get(), 1);
    result = blkid_do_fullprobe(probe.get());
  }
  if (result < 0) throw Error(fmt::format("cannot search {} for signatures; is it readable?", path.native()));

  const auto value = [&](const char* name) {
    const char* text = nullptr;
    return blkid_probe_lookup_value(probe.get(), name, &text, nullptr) == 0 ? printable(text) : "";
  };
  if (const std::string type = value("TYPE"); !type.empty()) {
    const std::string label = value("LABEL");
    return fmt::format("a signature of {}{}", type, label.empty() ? "" : fmt::format(" (\"{}\")", label));
  }
  if (const std::string type = value("PTTYPE"); !type.empty())
    return fmt::format("a {} partition table", type);
  return std::nullopt;
}

std::optional<std::string> find_data(const Device& device, std::uint64_t start, std::uint64_t end) {
  const Mapping buffer = Mapping::anonymous(kGranule);
  for (std::uint64_t offset = start; offset < end; offset += buffer.size()) {
    const auto bytes = buffer.bytes().first(std::min(buffer.size(), end - offset));
    device.read(offset, bytes);
    const auto found = std::ranges::find_if(bytes, [](std::byte byte) { return byte != std::byte{0}; });
    if (found != bytes.end()) {
      return fmt::format("data of an unknown kind at byte {}", offset + (found - bytes.begin()));
    }
  }
  return std::nullopt;
}

}  // namespace

std::optional<std::string> find_contents(const Device& device) {
  if (auto signature = find_signature(device.traits().path)) return signature;

  const std::uint64_t size = round_down(device.size(), device.traits().sector_size);
  const std::uint64_t head = std::min(size, kHeadGranules * kGranule);
  const std::uint64_t tail = round_down(size - std::min(size, kTailGranules * kGranule), kGranule);
  if (auto data = find_data(device, 0, head)) return data;
  const std::uint64_t stride = size / kSamples;
  for (std::uint64_t sample = 1; sample < kSamples; ++sample) {
    const std::uint64_t offset = round_down(stride * sample, kSampleSize);
    if (auto data = find_data(device, offset, std::min(size, offset + kSampleSize))) return data;
  }
  // The samples in between come last, and keep off round offsets. Large requests start there, and a drive
  // can take a sample that is still in its cache for a second stream, and read ahead for both.
  for (std::uint64_t sample = 0; sample < kSamples; ++sample) {
    const std::uint64_t offset = round_down(stride * sample + stride / 2, kSampleSize);
    const std::uint64_t end = std::min(size, offset + kSampleSize - kMaxSectorSize);
    if (auto data = find_data(device, offset + kMaxSectorSize, end)) return data;
  }
  return find_data(device, tail, size);
}

// The first disk lies after the scratch area, which is smaller if the device has grown since.
std::optional<std::string> find_first_disk(const Device& device) {
  const std::uint64_t last = new_label(device.size()).scratch.end() * kGranule;
  for (std::uint64_t offset = kHeadGranules * kGranule; offset <= last; offset += kGranule) {
    if (auto data = find_data(device, offset, offset + kSampleSize)) return data;
  }
  return std::nullopt;
}

}  // namespace fairdisk::store
