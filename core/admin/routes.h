#pragma once

#include <functional>
#include <map>
#include <string>
#include <string_view>

namespace fairdisk::admin {

struct Request {
  std::string method;
  std::string target;  // the path, and any query
  std::string body;
};

struct Response {
  unsigned status = 200;
  std::string body;
  std::string content_type = "application/json";
  std::string allow;  // with status 405, the methods that would do
};

// The body is {"error": MESSAGE}.
Response error_response(unsigned status, std::string_view message);

// The message of such a response.
std::string error_message(const Response& response);

// Sends the answer: now or later, and from any thread, while the Loop exists. Only the first call counts.
using Reply = std::function<void(Response)>;

// Runs on the admin thread, so it must not block for long. If it throws, the answer is 400 for a
// UsageError and 500 for anything else.
using Handler = std::function<void(const Request&, const Reply&)>;

class Routes {
 public:
  void add(std::string method, std::string path, Handler handler);
  void dispatch(const Request& request, const Reply& reply) const;

 private:
  using Methods = std::map<std::string, Handler>;
  std::map<std::string, Methods> paths_;
};

}  // namespace fairdisk::admin
