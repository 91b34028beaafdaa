#include "core/store/label_body.h"

#include <fmt/core.h>

#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>
#include <boost/json/value.hpp>
#include <charconv>

#include "core/base/error.h"

namespace fairdisk::store {
namespace {

namespace json = boost::json;

// In place of a group: Label::freed, as first granules with their counts.
constexpr const char* kFreed = ".freed";

json::array to_json(const Extent& extent) { return {extent.first, extent.count}; }

json::array to_json(const Extents& extents) {
  json::array array;
  for (const Extent& extent : extents) array.emplace_back(to_json(extent));
  return array;
}

json::object to_json(const Attributes& settings) {
  json::object object;
  for (const auto& [key, value] : settings) object[key] = value;
  return object;
}

json::array to_json(const View& view) {
  json::array ranges;
  for (const View::Range& range : view.ranges) ranges.emplace_back(json::array{range.first, range.last});
  return ranges;
}

json::object to_json(const DiskRecord& disk) {
  json::object object{{"uuid", disk.uuid.text()},
                      {"name", disk.name},
                      {"size", disk.size},
                      {"extents", to_json(disk.extents)},
                      {"unscrubbed", disk.unscrubbed},
                      {"settings", to_json(disk.settings)}};
  if (disk.map) object.insert({{"map", disk.map->text()}, {"view", to_json(disk.view)}, {"thin", disk.thin}});
  return object;
}

json::object to_json(const SnapshotRecord& snapshot) {
  return {{"uuid", snapshot.uuid.text()},
          {"disk", snapshot.disk.text()},
          {"name", snapshot.name},
          {"size", snapshot.size},
          {"time", snapshot.time},
          {"view", to_json(snapshot.view)},
          {"space", snapshot.space ? json::value(*snapshot.space) : json::value()},
          {"borrows", snapshot.borrows},
          {"dropped", snapshot.dropped},
          {"settings", to_json(snapshot.settings)}};
}

json::object to_json(const MapRecord& map) {
  const auto& [root, totals, log_start] = map.checkpoint;
  return {{"uuid", map.uuid.text()},  {"base", to_json(map.base)},      {"unscrubbed", map.unscrubbed},
          {"branches", map.branches}, {"data", to_json(map.data)},      {"pages", to_json(map.pages)},
          {"log", to_json(map.log)},  {"log_start", log_start},         {"height", root.height},
          {"root", root.page.number}, {"checksum", root.page.checksum}, {"used", totals.used},
          {"holes", totals.holes}};
}

template <typename Record>
json::array to_json(const std::vector<Record>& records) {
  json::array array;
  for (const Record& record : records) array.emplace_back(to_json(record));
  return array;
}

const json::value& field(const json::value& object, std::string_view key) {
  const json::value* value = object.as_object().if_contains(key);
  if (value == nullptr) throw Error(fmt::format("\"{}\" is missing", key));
  return *value;
}

std::uint64_t number_from(const json::value& value) {
  if (!value.is_int64() || value.get_int64() < 0) throw Error("a number is out of range");
  return static_cast<std::uint64_t>(value.get_int64());
}

Extent extent_from(const json::value& value) {
  const json::array& pair = value.as_array();
  if (pair.size() != 2) throw Error("an extent is not a pair");
  return {number_from(pair[0]), number_from(pair[1])};
}

Extents extents_from(const json::value& value) {
  Extents extents;
  for (const json::value& each : value.as_array()) extents.push_back(extent_from(each));
  return extents;
}

Attributes settings_from(const json::value& value) {
  Attributes settings;
  for (const auto& entry : value.as_object()) settings.emplace(entry.key(), entry.value().as_string());
  return settings;
}

Uuid uuid_from(const json::value& value) {
  const std::optional<Uuid> uuid = Uuid::parse(value.as_string());
  if (!uuid) throw Error("a UUID is malformed");
  return *uuid;
}

View view_from(const json::value& value) {
  View view;
  for (const auto& [first, last] : extents_from(value)) view.ranges.push_back({first, last});
  return view;
}

DiskRecord disk_from(const json::value& value) {
  DiskRecord disk{.uuid = uuid_from(field(value, "uuid")),
                  .name = std::string(field(value, "name").as_string()),
                  .size = number_from(field(value, "size")),
                  .extents = extents_from(field(value, "extents")),
                  .unscrubbed = field(value, "unscrubbed").as_bool(),
                  .settings = settings_from(field(value, "settings"))};
  if (!value.as_object().contains("map")) return disk;
  disk.map = uuid_from(field(value, "map"));
  disk.view = view_from(field(value, "view"));
  disk.thin = field(value, "thin").as_bool();
  return disk;
}

SnapshotRecord snapshot_from(const json::value& value) {
  const json::value& space = field(value, "space");
  return {.uuid = uuid_from(field(value, "uuid")),
          .disk = uuid_from(field(value, "disk")),
          .name = std::string(field(value, "name").as_string()),
          .size = number_from(field(value, "size")),
          .time = field(value, "time").as_int64(),
          .view = view_from(field(value, "view")),
          .space = space.is_null() ? std::nullopt : std::optional(number_from(space)),
          .borrows = field(value, "borrows").as_bool(),
          .dropped = field(value, "dropped").as_bool(),
          .settings = settings_from(field(value, "settings"))};
}

MapRecord map_from(const json::value& value) {
  const auto number = [&value](const char* key) { return number_from(field(value, key)); };
  const auto word = [&number](const char* key) { return static_cast<std::uint32_t>(number(key)); };
  return {.uuid = uuid_from(field(value, "uuid")),
          .base = extents_from(field(value, "base")),
          .unscrubbed = field(value, "unscrubbed").as_bool(),
          .branches = number("branches"),
          .data = extents_from(field(value, "data")),
          .pages = extents_from(field(value, "pages")),
          .log = extents_from(field(value, "log")),
          .checkpoint = {.root = {{word("root"), word("checksum")}, word("height")},
                         .totals = {number("used"), number("holes")},
                         .log_start = number("log_start")}};
}

// A release that does not know the list may have given some of that space away. What is not free is left out.
Extents freed_from(const Attributes& listed, const Label& label) {
  const auto number = [&label](const std::string& text) {
    std::uint64_t value = 0;
    std::from_chars(text.data(), text.data() + text.size(), value);
    return std::min({value, label.granules, kMaxGranules});
  };
  Extents sorted;
  for (const auto& [first, count] : listed) sorted.push_back({number(first), number(count)});
  std::ranges::sort(sorted);
  Extents freed;
  for (const Extent& extent : sorted) {
    const bool apart = extent.first >= (freed.empty() ? kHeadGranules : freed.back().end());
    if (apart && extent.count > 0 && extent.end() + kTailGranules <= label.granules) freed.push_back(extent);
  }
  return without(freed, label.used());
}

Label label_from(const json::value& body, std::uint32_t version) {
  Label label{.version = version};
  label.granules = number_from(field(body, "granules"));
  label.zero_map = extents_from(field(body, "zero_map"));
  label.scratch = extent_from(field(body, "scratch"));
  for (const json::value& disk : field(body, "disks").as_array()) label.disks.push_back(disk_from(disk));
  for (const auto& group : field(body, "groups").as_object()) {
    label.groups.emplace(group.key(), settings_from(group.value()));
  }
  label.profile = settings_from(field(body, "profile"));
  if (version > 1) {
    for (const json::value& map : field(body, "maps").as_array()) label.maps.push_back(map_from(map));
    for (const json::value& each : field(body, "snapshots").as_array())
      label.snapshots.push_back(snapshot_from(each));
  }
  if (const auto listed = label.groups.extract(kFreed)) label.freed = freed_from(listed.mapped(), label);
  return label;
}

}  // namespace

std::string encode_body(const Label& label) {
  json::object groups;
  for (const auto& [name, settings] : label.groups) groups[name] = to_json(settings);
  Attributes freed;
  for (const Extent& extent : label.freed) freed[std::to_string(extent.first)] = std::to_string(extent.count);
  if (!freed.empty()) groups[kFreed] = to_json(freed);

  json::object body{{"granules", label.granules},        {"zero_map", to_json(label.zero_map)},
                    {"scratch", to_json(label.scratch)}, {"disks", to_json(label.disks)},
                    {"groups", std::move(groups)},       {"profile", to_json(label.profile)}};
  if (label.version > 1)
    body.insert({{"maps", to_json(label.maps)}, {"snapshots", to_json(label.snapshots)}});
  return json::serialize(body);
}

Label decode_body(std::string_view text, std::uint32_t version) {
  boost::system::error_code error;
  const json::value body = json::parse(text, error);
  if (error) throw Error("the text is not JSON in UTF-8");
  try {
    return label_from(body, version);
  } catch (const std::invalid_argument&) {  // from the as_ functions
    throw Error("a field has the wrong type");
  } catch (const boost::system::system_error&) {  // the same, from Boost 1.82 on
    throw Error("a field has the wrong type");
  }
}

}  // namespace fairdisk::store
