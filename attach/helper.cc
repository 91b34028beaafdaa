#include "attach/helper.h"

#include <fmt/core.h>

#include "attach/loop_device.h"
#include "attach/sysfs.h"
#include "attach/ublk_device.h"
#include "core/base/error.h"
#include "core/base/log.h"
#include "core/base/tool.h"

namespace fairdisk::attach {

void tune_queue(const std::string& device, std::vector<std::string> names_and_values) try {
  names_and_values.insert(names_and_values.begin(), {kDeviceHelperCommand, "set", device});
  run_own_command(names_and_values, {});
} catch (const Error& error) {
  log::warn("cannot tune {}: {}", device, error.what());
}

void run_device_helper(const std::vector<std::string>& words) {
  if (words.size() == 3 && words[0] == "loop") {
    fmt::print("{}", loop_device::configure(words[1], words[2] == "ro", "").native());
  } else if (words.size() == 2 && words[0] == "set-capacity") {
    loop_device::set_capacity(words[1]);
  } else if (words.size() == 2 && words[0] == "remove-ublk") {
    ublk_device::remove(words[1]);
  } else if (words.size() > 2 && words[0] == "set") {
    for (std::size_t name = 2; name + 1 < words.size(); name += 2)
      try_to_set_attribute(words[1], "queue/" + words[name], words[name + 1]);
  } else {
    throw UsageError(fmt::format("{} is only for the daemon's own use", kDeviceHelperCommand));
  }
}

}  // namespace fairdisk::attach
