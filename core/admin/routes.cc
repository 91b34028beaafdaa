#include "core/admin/routes.h"

#include <fmt/core.h>

#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>

#include "core/base/error.h"

namespace fairdisk::admin {
namespace {

namespace json = boost::json;

template <typename Map>
std::string list_keys(const Map& map) {
  std::string list;
  for (const auto& entry : map) list += (list.empty() ? "" : ", ") + entry.first;
  return list;
}

}  // namespace

Response error_response(unsigned status, std::string_view message) {
  return {.status = status, .body = json::serialize(json::object{{"error", message}}) + '\n'};
}

std::string error_message(const Response& response) {
  json::error_code error;
  const json::value body = json::parse(response.body, error);
  const json::value* message = body.find_pointer("/error", error);
  if (message != nullptr && message->is_string()) return std::string(message->get_string());
  return fmt::format("HTTP status {}", response.status);
}

void Routes::add(std::string method, std::string path, Handler handler) {
  paths_[std::move(path)][std::move(method)] = std::move(handler);
}

void Routes::dispatch(const Request& request, const Reply& reply) const {
  const auto path = paths_.find(request.target.substr(0, request.target.find('?')));
  if (path == paths_.end()) return reply(error_response(404, "no such path; there is " + list_keys(paths_)));

  const auto method = path->second.find(request.method);
  if (method == path->second.end()) {
    const std::string allowed = list_keys(path->second);
    Response refusal = error_response(405, fmt::format("{} takes only {}", path->first, allowed));
    refusal.allow = allowed;
    return reply(std::move(refusal));
  }

  try {
    method->second(request, reply);
  } catch (const UsageError& error) {
    reply(error_response(400, error.what()));
  } catch (const std::exception& error) {
    reply(error_response(500, error.what()));
  }
}

}  // namespace fairdisk::admin
