#include "volume/provision.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "core/base/error.h"
#include "core/config/keys.h"
#include "core/config/set_key.h"
#include "core/config/values.h"
#include "core/config/wording.h"
#include "volume/formats.h"
#include "volume/notes.h"

namespace fairdisk::volume {
namespace {

constexpr std::array kOwnerOptions{notes::kUid, notes::kGid};
constexpr const char* kFrom = "from";

// A number, since names inside a container are not the host's.
std::string checked_id(const std::string& key, const std::string& value) {
  const std::string_view digits = config::trim_blanks(value);
  id_t id = 0;
  const auto [end, error] = std::from_chars(digits.begin(), digits.end(), id);
  if (error == std::errc() && end == digits.end() && id != static_cast<id_t>(-1)) return std::to_string(id);
  throw UsageError(fmt::format("{} {} is not a number, such as 1000", key, config::quote(value)));
}

// Says now what mkfs would say only at the first mount.
void check_fits(const std::string& type, std::uint64_t size) {
  const std::uint64_t smallest = format_of(type).smallest;
  if (size < smallest) {
    throw UsageError(fmt::format("{} needs a size of at least {}", type, config::format_size(smallest)));
  }
}

[[noreturn]] void refuse_conflict(const std::string& key, const std::string& value) {
  throw UsageError(
      fmt::format("it exists, but not with {} {}; leave that option out, or see `fairdisk set` and `fairdisk "
                  "disk resize`",
                  key, config::quote(value)));
}

void check_known(const Strings& options) {
  std::vector<std::string_view> known;
  config::DiskSettings any;
  for (const config::Key& key : config::section_of(any).keys) {
    if (key.volume_option) known.push_back(key.name);
  }
  known.insert(known.end(), kOwnerOptions.begin(), kOwnerOptions.end());
  known.emplace_back(kFrom);
  for (const auto& [key, value] : options) {
    if (std::ranges::count(known, key) > 0) continue;
    throw UsageError(
        fmt::format("unknown option {}; the options are {}", config::quote(key), fmt::join(known, ", ")));
  }
}

// However they are spelled.
void confirm_keys(const Volume& volume, const Strings& keys) {
  for (const auto& [key, value] : keys) {
    if (key == kFrom) {
      if (volume.note(kFrom) != value) refuse_conflict(key, value);
      continue;
    }
    config::DiskSettings found = volume.settings;
    found.thin = found.thin.value_or(false);
    config::DiskSettings asked = found;
    config::set_key(asked, key, value);
    asked.thin = asked.thin.value_or(false);
    if (config::keys_of(asked) != config::keys_of(found)) refuse_conflict(key, value);
  }
}

// A disk that was made some other way has no type until it is asked for one, or first mounted.
void confirm_type(Backend& backend, const Volume& volume, const std::string& type) {
  std::string noted = volume.note(notes::kType);
  if (noted.empty() && volume.settings.fs) noted = config::name_of(*volume.settings.fs);
  if (type == noted) return;
  if (!noted.empty()) refuse_conflict(notes::kType, type);
  check_fits(type, volume.settings.size);
  backend.note(volume.name(), {{notes::kType, type}});
}

// Likewise, it has no owner until it is first formatted.
void confirm_owner(Backend& backend, const Volume& volume, const Strings& owner) {
  const bool open = !is_provisioned(volume) && !volume.notes.contains(notes::kFormatting);
  for (const auto& [key, value] : owner) {
    if (volume.notes.contains(key) ? volume.notes.at(key) != value : !open && value != "0")
      refuse_conflict(key, value);
  }
  if (open && !owner.empty()) backend.note(volume.name(), owner);
}

// A clone has its source's file system.
void clone(Backend& backend, const std::string& name, const Strings& keys, Strings noted,
           const std::string& type) {
  const std::optional<Volume> source =
      backend.find(config::parse_snapshot_name(config::trim_blanks(keys.at(kFrom))).disk);
  const std::string inherited = source ? source->note(notes::kType) : "";
  if (!type.empty() && !inherited.empty() && inherited != type) {
    throw UsageError(fmt::format("a clone has its source's {}; leave out the option fs", inherited));
  }
  if (!type.empty()) noted.emplace(notes::kType, type);
  noted.insert({{notes::kOrigin, notes::kVolume}, {kFrom, keys.at(kFrom)}});
  backend.create(name, keys, noted);
}

}  // namespace

// The type is kept as a note, which also records what a mount has found.
void provision(Backend& backend, const std::string& name, const Strings& options, Strings noted) {
  config::check_name(name);
  check_known(options);

  Strings keys = options;
  config::DiskSettings asked;
  if (const auto given = keys.extract(notes::kType)) config::set_key(asked, given.key(), given.mapped());
  const std::string type(asked.fs ? config::name_of(*asked.fs) : kDefaultFormat);
  Strings owner;
  for (const char* key : kOwnerOptions) {
    if (const auto given = keys.extract(key)) owner[key] = checked_id(key, given.mapped());
  }

  if (const std::optional<Volume> existing = backend.find(name)) {
    confirm_keys(*existing, keys);
    if (asked.fs) confirm_type(backend, *existing, type);
    return confirm_owner(backend, *existing, owner);
  }
  noted.merge(owner);
  if (keys.contains(kFrom)) return clone(backend, name, keys, std::move(noted), asked.fs ? type : "");
  if (!keys.contains("size")) throw UsageError("a new volume needs a size, such as -o size=10GiB");
  if (!noted.contains(notes::kFormatting)) {
    check_fits(type, config::parse_size(keys.at("size")));
    noted.emplace(notes::kType, type);
  }
  noted.emplace(notes::kOrigin, notes::kVolume);
  backend.create(name, keys, noted);
}

bool is_provisioned(const Volume& volume) {
  return !volume.in_config && volume.note(notes::kOrigin) == notes::kVolume;
}

}  // namespace fairdisk::volume
