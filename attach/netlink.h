// What those share who talk to the kernel's nbd driver.
#pragma once

#include <cstdint>
#include <filesystem>
#include <memory>
#include <string_view>

struct nl_msg;
struct nl_sock;

namespace fairdisk::attach::netlink {

using Socket = std::unique_ptr<nl_sock, void (*)(nl_sock*)>;

Socket open();

// Throws Error if libnl's `result` is one. `what` completes "the driver cannot".
void check(int result, std::string_view what);

std::uint32_t index_of(const std::filesystem::path& device);

// The device that a message of the driver's names, or an empty path.
std::filesystem::path device_in(nl_msg* message);

}  // namespace fairdisk::attach::netlink
