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

json::object to_json(const DiskRecord& disk) {
  return {{"uuid", disk.uuid.text()},
          {"name", disk.name},
          {"size", disk.size},
          {"extents", to_json(disk.extents)},
          {"unscrubbed", disk.unscrubbed},
          {"settings", to_json(disk.settings)}};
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

DiskRecord disk_from(const json::value& value) {
  const std::optional<Uuid> uuid = Uuid::parse(field(value, "uuid").as_string());
  if (!uuid) throw Error("a disk's UUID is malformed");
  return {.uuid = *uuid,
          .name = std::string(field(value, "name").as_string()),
          .size = number_from(field(value, "size")),
          .extents = extents_from(field(value, "extents")),
          .unscrubbed = field(value, "unscrubbed").as_bool(),
          .settings = settings_from(field(value, "settings"))};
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

Label label_from(const json::value& body) {
  Label label;
  label.granules = number_from(field(body, "granules"));
  label.zero_map = extents_from(field(body, "zero_map"));
  label.scratch = extent_from(field(body, "scratch"));
  for (const json::value& disk : field(body, "disks").as_array()) label.disks.push_back(disk_from(disk));
  for (const auto& group : field(body, "groups").as_object()) {
    label.groups.emplace(group.key(), settings_from(group.value()));
  }
  label.profile = settings_from(field(body, "profile"));
  if (const auto listed = label.groups.extract(kFreed)) label.freed = freed_from(listed.mapped(), label);
  return label;
}

}  // namespace

std::string encode_body(const Label& label) {
  json::array disks;
  for (const DiskRecord& disk : label.disks) disks.emplace_back(to_json(disk));
  json::object groups;
  for (const auto& [name, settings] : label.groups) groups[name] = to_json(settings);
  Attributes freed;
  for (const Extent& extent : label.freed) freed[std::to_string(extent.first)] = std::to_string(extent.count);
  if (!freed.empty()) groups[kFreed] = to_json(freed);

  return json::serialize(json::object{{"granules", label.granules},
                                      {"zero_map", to_json(label.zero_map)},
                                      {"scratch", to_json(label.scratch)},
                                      {"disks", std::move(disks)},
                                      {"groups", std::move(groups)},
                                      {"profile", to_json(label.profile)}});
}

Label decode_body(std::string_view text) {
  boost::system::error_code error;
  const json::value body = json::parse(text, error);
  if (error) throw Error("the text is not JSON in UTF-8");
  try {
    return label_from(body);
  } catch (const std::invalid_argument&) {  // from the as_ functions
    throw Error("a field has the wrong type");
  } catch (const boost::system::system_error&) {  // the same, from Boost 1.82 on
    throw Error("a field has the wrong type");
  }
}

}  // namespace fairdisk::store
