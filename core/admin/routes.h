#pragma once

#include <sys/types.h>

#include <exception>
#include <functional>
#include <map>
#include <string>
#include <string_view>

namespace fairdisk::admin {

struct Request {
  std::string method;
  std::string target;  // the path, and any query
  std::string body;
  std::map<std::string, std::string> parameters;  // from the path, decoded; Routes fills them in
  pid_t peer = 0;  // the process that connected; 0 if it is outside our PID namespace

  // Whether the client has hung up, and so will never hear the answer. For any thread, until that is sent.
  std::function<bool()> abandoned = [] { return false; };
};

struct Response {
  unsigned status = 200;
  std::string body;
  std::string content_type = "application/json";
  std::string allow;  // with status 405, the methods that would do
};

// JSON can carry only UTF-8. In other text, the bytes beyond ASCII are spelled out.
std::string as_utf8(std::string_view text);

// The body is {"error": MESSAGE}.
Response error_response(unsigned status, std::string_view message);

// The status is 404 for NotFound, 400 for another UsageError, 409 for Busy, and 500 for anything else.
Response error_response(const std::exception& error);

// The message of such a response.
std::string error_message(const Response& response);

// Throws what such a response was made from.
[[noreturn]] void throw_error(const Response& response);

// Sends the answer: now or later, and from any thread, while the Loop exists. Only the first call counts.
using Reply = std::function<void(Response)>;

// Runs on the admin thread, so it must not block for long. What it throws becomes an error_response.
using Handler = std::function<void(const Request&, const Reply&)>;

// For a request that has waited its turn: replies with what `work` returns or throws, unless the client has
// left.
void answer(const Request& request, const Reply& reply, const std::function<Response()>& work);

class Routes {
 public:
  // In a path such as "/disks/{name}", a segment in braces stands for any that is not empty.
  void add(std::string method, std::string path, Handler handler);
  void dispatch(const Request& request, const Reply& reply) const;

 private:
  using Methods = std::map<std::string, Handler>;
  std::map<std::string, Methods> paths_;
};

}  // namespace fairdisk::admin
