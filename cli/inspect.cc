#include <fmt/core.h>

#include <algorithm>
#include <boost/algorithm/string/replace.hpp>

#include "cli/commands.h"
#include "core/admin/json.h"
#include "core/admin/routes.h"
#include "core/base/figures.h"
#include "core/base/text.h"
#include "core/config/config.h"
#include "core/store/device_file.h"
#include "core/store/inspection.h"
#include "core/store/label_slots.h"
#include "core/store/layout.h"
#include "core/store/verification.h"

namespace fairdisk::cli {
namespace {

namespace fs = std::filesystem;
namespace json = boost::json;
using store::Inspection;
using store::LabelCopy;
using store::Piece;

// A file that is too small for a pool is a config, unless it is what is left of one.
config::Device device_named_by(const fs::path& path) {
  std::error_code error;
  const fs::file_status status = fs::status(path, error);
  if (error) {
    throw UsageError(fmt::format("cannot inspect {}: {}; name a pool's device or file, or a config",
                                 printable(path.native()), error.message()));
  }
  const bool is_device =
      fs::is_block_file(status) ||
      (fs::is_regular_file(status) && (fs::file_size(path) >= store::kMinPoolSize ||
                                       !store::LabelSlots(*store::peek_at_device(path)).empty()));
  return is_device ? config::Device{.path = path} : config::load(path).device;
}

const char* state_name(Piece::State state) {
  switch (state) {
    case Piece::State::kData: return "data";
    case Piece::State::kZeros: return "zeros";
    case Piece::State::kUnknown: return "unknown";
    case Piece::State::kLost: break;
  }
  return "lost";
}

const char* state_of(const LabelCopy& copy, const Inspection& found) {
  switch (copy.state) {
    case LabelCopy::State::kAbsent: return "missing";
    case LabelCopy::State::kDamaged: return "damaged";
    case LabelCopy::State::kNewer: return "newer";
    case LabelCopy::State::kValid: break;
  }
  if (copy.label.uuid != found.label->uuid) return "foreign";
  return copy.label == found.label ? "valid" : "outdated";
}

// Scripts read the table by its columns, so a name is one word whatever the label says.
std::string one_word(std::string_view name) { return boost::replace_all_copy(printable(name), " ", "\\x20"); }

void print_labels(const Inspection& found) {
  for (std::size_t slot = 0; slot < found.copies.size(); ++slot) {
    const LabelCopy& copy = found.copies[slot];
    std::string detail = printable(copy.problem);
    if (copy.state == LabelCopy::State::kValid) {
      detail = fmt::format("format version {}, generation {}", copy.version, copy.label.generation);
    }
    fmt::print("label:   at byte {}, {}{}\n", slot * store::kLabelSlot, state_of(copy, found),
               detail.empty() ? "" : " (" + detail + ")");
  }
}

// A disk, or a snapshot that has not been dropped.
struct Listed {
  const char* kind;
  std::string name;
  Uuid uuid;
  std::uint64_t size;
  const store::Attributes& settings;
};

std::vector<Listed> listed_in(const store::Label& label) {
  std::vector<Listed> all;
  for (const store::DiskRecord& disk : label.disks)
    all.push_back({"disk", disk.name, disk.uuid, disk.size, disk.settings});
  for (const store::SnapshotRecord& each : label.snapshots) {
    if (!each.dropped) all.push_back({"snapshot", label.name_of(each), each.uuid, each.size, each.settings});
  }
  return all;
}

void print_disks(const store::Label& label, const Inspection& found) {
  const std::vector<Listed> disks = listed_in(label);
  std::size_t width = std::string_view("DISK").size();
  for (const Listed& disk : disks) {
    fmt::print("{:<8} {}, {} bytes, {}\n", disk.kind + std::string(":"), one_word(disk.name), disk.size,
               disk.uuid.text());
    width = std::max(width, one_word(disk.name).size());
  }
  const auto row = [&](const auto& name, const auto&... cells) {
    fmt::print("{:<{}} {:>14} {:>14} {:>14}  {}\n", name, width, cells...);
  };
  if (disks.empty()) return;
  fmt::print("\n");
  row("DISK", "OFFSET", "DEVICE-OFFSET", "LENGTH", "STATE");
  for (const Listed& disk : disks) {
    for (const Piece& piece : found.pieces.at(disk.uuid)) {
      row(one_word(disk.name), piece.offset, piece.device_offset, piece.length, state_name(piece.state));
    }
  }
}

void print_text(const fs::path& path, const Inspection& found) {
  fmt::print("device:  {}, {} bytes\n", printable(path.native()), found.device_size);
  print_labels(found);
  if (!found.label) return;
  const store::Label& label = *found.label;
  fmt::print("pool:    {}, {} bytes, {} free\n", label.uuid.text(), label.granules * store::kGranule,
             rough_size(static_cast<double>(label.free_bytes())));
  print_disks(label, found);
}

json::value text_json(std::string_view text) { return admin::name_or_null(admin::as_utf8(text)); }

json::object settings_json(const store::Attributes& settings) {
  json::object object;
  for (const auto& [key, value] : settings) object[key] = value;
  return object;
}

json::object label_json(std::size_t slot, const Inspection& found) {
  const LabelCopy& copy = found.copies[slot];
  const bool valid = copy.state == LabelCopy::State::kValid;
  return {{"device_offset", slot * store::kLabelSlot},
          {"state", state_of(copy, found)},
          {"problem", text_json(copy.problem)},
          {"format_version", copy.version != 0 ? json::value(copy.version) : json::value()},
          {"generation", valid ? json::value(copy.label.generation) : json::value()}};
}

json::object pool_json(const store::Label& label) {
  json::object groups;
  for (const auto& [name, settings] : label.groups) groups[name] = settings_json(settings);
  return {{"uuid", label.uuid.text()},          {"size_bytes", label.granules * store::kGranule},
          {"capacity_bytes", label.capacity()}, {"free_bytes", label.free_bytes()},
          {"groups", std::move(groups)},        {"profile", settings_json(label.profile)}};
}

json::object disk_json(const Listed& disk, const Inspection& found) {
  json::array extents;
  for (const Piece& piece : found.pieces.at(disk.uuid)) {
    extents.push_back(json::object{{"offset", piece.offset},
                                   {"device_offset", piece.device_offset},
                                   {"length", piece.length},
                                   {"state", state_name(piece.state)}});
  }
  return {{"name", disk.name},
          {"uuid", disk.uuid.text()},
          {"size_bytes", disk.size},
          {"settings", settings_json(disk.settings)},
          {"extents", std::move(extents)}};
}

json::object to_json(const fs::path& path, const Inspection& found) {
  json::array disks;
  json::array snapshots;
  for (const Listed& each : found.label ? listed_in(*found.label) : std::vector<Listed>()) {
    (std::string_view(each.kind) == "disk" ? disks : snapshots).push_back(disk_json(each, found));
  }
  return {{"device", json::object{{"path", text_json(path.native())}, {"size_bytes", found.device_size}}},
          {"problem", text_json(found.refusal)},
          {"labels", json::array{label_json(0, found), label_json(1, found)}},
          {"pool", found.label ? json::value(pool_json(*found.label)) : json::value()},
          {"disks", std::move(disks)},
          {"snapshots", std::move(snapshots)}};
}

}  // namespace

void inspect(const fs::path& device_or_config, bool as_json) {
  const config::Device device = device_named_by(device_or_config);
  Inspection found = store::inspect(*store::peek_at_device(device.path));
  if (found.refusal.empty() && device.uuid && device.uuid != found.label->uuid) {
    found.refusal = fmt::format("device.uuid asks for pool {}, and {} holds another; is it the right device?",
                                device.uuid->text(), device.path.native());
  }

  if (as_json) {
    fmt::print("{}", admin::json_text(to_json(device.path, found)));
  } else {
    print_text(device.path, found);
  }
  if (std::fflush(stdout) != 0) throw SystemError("cannot write to standard output");
  if (const std::string holder = store::lock_holder(device.path); !holder.empty()) {
    fmt::print(stderr, "{} is in use by {}; stop that before you copy from it\n",
               printable(device.path.native()), printable(holder));
  }
  if (!found.refusal.empty()) throw Error(printable(found.refusal));
}

void verify(const fs::path& device_or_config) {
  const fs::path path = device_named_by(device_or_config).path;
  const std::vector<std::string> problems = store::verify(*store::peek_at_device(path));
  if (problems.empty()) return fmt::print("{} is sound\n", printable(path.native()));
  for (const std::string& problem : problems) fmt::print("{}\n", printable(problem));
  if (const std::string holder = store::lock_holder(path); !holder.empty()) {
    throw Error(
        fmt::format("{} may only have changed meanwhile, as {} is using it; stop that, and verify again",
                    printable(path.native()), printable(holder)));
  }
  throw Error(fmt::format("{} is not sound; `fairdisk inspect` shows what can be copied off",
                          printable(path.native())));
}

}  // namespace fairdisk::cli
