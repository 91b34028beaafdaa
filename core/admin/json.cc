#include "core/admin/json.h"

#include <fmt/core.h>

#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>
#include <cmath>
#include <utility>

#include "core/base/error.h"
#include "core/base/text.h"

namespace fairdisk::admin {
namespace {

namespace json = boost::json;

void append(std::string& text, const json::value& value, std::size_t depth);

void append(std::string& text, const json::key_value_pair& member, std::size_t depth) {
  text += json::serialize(member.key()) + ": ";
  append(text, member.value(), depth);
}

template <typename Items>
void append_items(std::string& text, char open, const Items& items, char close, std::size_t depth) {
  text += open;
  for (const auto& item : items) {
    text += &item == items.begin() ? "\n" : ",\n";
    text.append(2 * (depth + 1), ' ');
    append(text, item, depth + 1);
  }
  if (!items.empty()) text.append("\n").append(2 * depth, ' ');
  text += close;
}

void append(std::string& text, const json::value& value, std::size_t depth) {
  if (value.is_object()) return append_items(text, '{', value.get_object(), '}', depth);
  if (value.is_array()) return append_items(text, '[', value.get_array(), ']', depth);
  if (value.is_double()) {
    const double number = value.get_double();
    text += std::isfinite(number) ? fmt::format("{}", std::round(number * 1e6) / 1e6) : "null";
  } else {
    text += json::serialize(value);
  }
}

}  // namespace

std::string json_text(const json::value& value) {
  std::string text;
  append(text, value, 0);
  return text + '\n';
}

json::value parse_answer(std::string_view text, json::storage_ptr memory) {
  return json::parse(text, std::move(memory), {.allow_invalid_utf8 = true});
}

boost::json::object object_in(std::string_view body) {
  if (body.empty()) return {};
  boost::system::error_code error;
  const boost::json::value value = boost::json::parse(without_bom(body), error);
  if (error || !value.is_object()) {
    throw UsageError(R"(the request is not a JSON object in UTF-8, such as {"weight": 200})");
  }
  return value.get_object();
}

bool is_set(const boost::json::value& flag, std::string_view key) {
  if (!flag.is_null() && !flag.is_bool()) throw UsageError(fmt::format("\"{}\" must be true or false", key));
  return flag == true;
}

std::string text_at(const boost::json::value& in, std::string_view pointer) {
  boost::system::error_code absent;
  const boost::json::value* field = in.find_pointer(pointer, absent);
  if (field == nullptr || field->is_null()) return "";
  if (field->is_string()) return printable(field->get_string());
  if (!field->is_array()) return boost::json::serialize(*field);
  std::string list;
  for (const boost::json::value& item : field->get_array())
    list += (list.empty() ? "" : ", ") + text_at(item, "");
  return list;
}

std::optional<double> number_at(const json::value& in, std::string_view pointer) {
  boost::system::error_code absent;
  const json::value* value = in.find_pointer(pointer, absent);
  return value == nullptr || value->is_null() ? std::nullopt : std::optional(value->to_number<double>());
}

}  // namespace fairdisk::admin
