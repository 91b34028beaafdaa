#include "docker/protocol.h"

#include <latch>

#include "tests/docker/rig.h"

namespace fairdisk::docker {
namespace {

struct Plugin : Rig {
  std::future<admin::Response> send(const std::string& endpoint, const std::string& body) const {
    const auto answer = std::make_shared<std::promise<admin::Response>>();
    routes.dispatch({.method = "POST", .target = "/VolumeDriver." + endpoint, .body = body},
                    [answer](admin::Response response) { answer->set_value(std::move(response)); });
    return answer->get_future();
  }
  admin::Response ask(const std::string& endpoint, const std::string& body) const {
    return send(endpoint, body).get();
  }

  std::function<void()> overdue;  // what the latest request has the loop do after a pause
  admin::Strands strands;
  admin::Routes routes = plugin_routes(
      volumes, strands, [this](auto, std::function<void()> work) { overdue = std::move(work); });
};

TEST_CASE_FIXTURE(Plugin, "a request may leave out whatever is empty") {
  for (const char* body : {"", "{}", "null\n"}) CHECK(ask("List", body).status == 200);
  CHECK(ask("Create", R"({"Name": "v", "Opts": null})").body == R"({"Err":""})");
}

TEST_CASE_FIXTURE(Plugin, "every failure has status 500 and Err") {
  for (const char* body : {"", "{", "[]", R"({"Name": 1})", R"({"Name": "n", "Opts": []})",
                           R"({"Name": "n", "Opts": {"size": 1}})", R"({"Name": "../n"})"}) {
    for (const char* endpoint : {"Create", "Remove", "Mount", "Unmount", "Path", "Get"}) {
      const admin::Response response = ask(endpoint, body);
      CHECK(response.status == 500);
      CHECK(response.body.starts_with(R"({"Err":")"));
    }
  }
}

TEST_CASE_FIXTURE(Plugin, "a slow mount holds up only its own volume's changes") {
  std::latch begun(1), go_on(1);
  kernel.during_format = [&] {
    begun.count_down();
    go_on.wait();
  };
  auto mount = send("Mount", R"({"Name": "v", "ID": "a"})");
  auto unmount = send("Unmount", R"({"Name": "v", "ID": "a"})");
  begun.wait();
  CHECK(ask("List", "").status == 200);
  CHECK(ask("Get", R"({"Name": "v"})").status == 200);
  CHECK(ask("Create", R"({"Name": "other", "Opts": {"size": "1GiB"}})").status == 200);
  CHECK(unmount.wait_for(std::chrono::seconds(0)) == std::future_status::timeout);

  go_on.count_down();
  CHECK(mount.get().status == 200);
  CHECK(unmount.get().status == 200);
  CHECK(all_released());
}

}  // namespace
}  // namespace fairdisk::docker
