#include <fmt/core.h>

#include "core/admin/client.h"
#include "cli/commands.h"
#include "core/admin/json.h"
#include "core/base/error.h"
#include "core/config/values.h"

namespace fairdisk::cli {
namespace {

std::string post(const config::RunDir& run_dir, const std::string& name, std::string_view action,
                 std::chrono::nanoseconds wait = {}) {
  config::check_name(name);  // a valid name needs no escapes
  return admin::ask_daemon(run_dir, {"POST", fmt::format("/disks/{}/{}", name, action)}, wait);
}

}  // namespace

void attach_disk(const config::RunDir& run_dir, const std::string& name) {
  fmt::print("{}\n", admin::parse_answer(post(run_dir, name, "attach")).at("device").as_string().c_str());
}

void detach_disk(const config::RunDir& run_dir, const std::string& name, std::chrono::nanoseconds wait) {
  post(run_dir, name, "detach", wait);
}

void release_disk(const config::RunDir& run_dir, const std::string& name, bool confirmed) {
  config::check_name(name);
  if (!confirmed) {
    throw UsageError(fmt::format(
        "the holder of disk \"{}\" would lose the writes that it has cached; add --force if you mean that",
        name));
  }
  post(run_dir, name, "release");
}

}  // namespace fairdisk::cli
