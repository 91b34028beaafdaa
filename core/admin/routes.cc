#include "core/admin/routes.h"

#include <fmt/core.h>

#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>
#include <boost/url/pct_string_view.hpp>
#include <optional>

#include "core/base/error.h"

namespace fairdisk::admin {
namespace {

namespace json = boost::json;

constexpr std::pair<UsageError::Reason, const char*> kReasons[] = {{UsageError::Reason::no_room, "no_room"},
                                                                   {UsageError::Reason::exists, "exists"}};

// Empty if the body has no such field.
std::string text_in(const Response& response, std::string_view pointer) {
  boost::system::error_code error;
  const json::value body = json::parse(response.body, error);
  const json::value* field = body.find_pointer(pointer, error);
  return field != nullptr && field->is_string() ? std::string(field->get_string()) : "";
}

UsageError::Reason reason_in(const Response& response) {
  for (const auto& [reason, name] : kReasons) {
    if (text_in(response, "/reason") == name) return reason;
  }
  return UsageError::Reason::other;
}

template <typename Map>
std::string list_keys(const Map& map) {
  std::string list;
  for (const auto& entry : map) list += (list.empty() ? "" : ", ") + entry.first;
  return list;
}

std::string decode_segment(std::string_view segment) {
  const auto encoded = boost::urls::make_pct_string_view(segment);
  if (!encoded)
    throw UsageError("the path has a % that is not followed by two hexadecimal digits; write %25");
  return encoded->decode();
}

std::string_view take_segment(std::string_view& path) {
  path.remove_prefix(1);
  const std::string_view segment = path.substr(0, path.find('/'));
  path.remove_prefix(segment.size());
  return segment;
}

// The request with its parameters, if its path fits the pattern.
std::optional<Request> match(std::string_view pattern, const Request& request) {
  std::string_view path = std::string_view(request.target).substr(0, request.target.find('?'));
  std::map<std::string, std::string> parameters;
  while (pattern.starts_with('/') && path.starts_with('/')) {
    const std::string_view wanted = take_segment(pattern);
    const std::string_view given = take_segment(path);
    if (wanted.starts_with('{') && !given.empty()) {
      parameters.emplace(wanted.substr(1, wanted.size() - 2), decode_segment(given));
    } else if (wanted != given) {
      return std::nullopt;
    }
  }
  if (!pattern.empty() || !path.empty()) return std::nullopt;
  return Request{request.method,        request.target, request.body,
                 std::move(parameters), request.peer,   request.abandoned};
}

}  // namespace

std::string as_utf8(std::string_view text) {
  boost::system::error_code error;
  json::parse(json::serialize(json::string_view(text)), error);
  if (!error) return std::string(text);
  std::string ascii;
  for (const unsigned char byte : text) {
    ascii += byte < 0x80 ? std::string(1, static_cast<char>(byte)) : fmt::format("\\x{:02x}", byte);
  }
  return ascii;
}

Response error_response(unsigned status, std::string_view message) {
  return {.status = status, .body = json::serialize(json::object{{"error", as_utf8(message)}}) + '\n'};
}

Response error_response(const std::exception& error) {
  if (dynamic_cast<const NotFound*>(&error) != nullptr) return error_response(404, error.what());
  if (const auto* usage = dynamic_cast<const UsageError*>(&error)) {
    json::object body{{"error", as_utf8(error.what())}};
    for (const auto& [reason, name] : kReasons) {
      if (reason == usage->reason()) body["reason"] = name;
    }
    return {.status = 400, .body = json::serialize(body) + '\n'};
  }
  return error_response(dynamic_cast<const Busy*>(&error) != nullptr ? 409 : 500, error.what());
}

std::string error_message(const Response& response) {
  const std::string message = text_in(response, "/error");
  return message.empty() ? fmt::format("HTTP status {}", response.status) : message;
}

void throw_error(const Response& response) {
  const std::string message = error_message(response);
  switch (response.status) {
    case 400: throw UsageError(message, reason_in(response));
    case 404: throw NotFound(message);
    case 409: throw Busy(message);
    default: throw Error(message);
  }
}

void answer(const Request& request, const Reply& reply, const std::function<Response()>& work) try {
  if (request.abandoned()) throw Error("the client has left");
  reply(work());
} catch (const std::exception& error) {
  reply(error_response(error));
}

void Routes::add(std::string method, std::string path, Handler handler) {
  paths_[std::move(path)][std::move(method)] = std::move(handler);
}

void Routes::dispatch(const Request& request, const Reply& reply) const try {
  for (const auto& [pattern, methods] : paths_) {
    const std::optional<Request> matched = match(pattern, request);
    if (!matched) continue;

    const auto method = methods.find(request.method);
    if (method != methods.end()) return method->second(*matched, reply);
    const std::string allowed = list_keys(methods);
    Response refusal = error_response(405, fmt::format("{} takes only {}", pattern, allowed));
    refusal.allow = allowed;
    return reply(std::move(refusal));
  }
  reply(error_response(404, "no such path; there is " + list_keys(paths_)));
} catch (const std::exception& error) {
  reply(error_response(error));
}

}  // namespace fairdisk::admin
