#pragma once

#include <string>
#include <vector>

namespace fairdisk::attach {

// Steps that can wait for a device's server run in a child process, for the reason in device.h:
//
//   fairdisk device-helper loop FILE ro|rw            prints the new device
//   fairdisk device-helper set-capacity DEVICE
//   fairdisk device-helper remove-ublk DEVICE
//   fairdisk device-helper set DEVICE NAME VALUE...   attributes of its queue, where /sys allows that
inline constexpr const char* kDeviceHelperCommand = "device-helper";

// Sets those attributes in a helper. A failure costs only speed, and so is logged.
void tune_queue(const std::string& device, std::vector<std::string> names_and_values);

// Does one step, in this process. Takes the words after the command's name.
void run_device_helper(const std::vector<std::string>& words);

}  // namespace fairdisk::attach
