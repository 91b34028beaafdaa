#pragma once

#include <boost/json/value.hpp>
#include <chrono>
#include <functional>
#include <optional>
#include <string>

#include "core/admin/routes.h"
#include "core/config/run_dir.h"

namespace fairdisk::admin {

// How long a command that needs space waits for some that is being reclaimed.
inline constexpr std::chrono::minutes kReclaimWait{2};

// Repeats `attempt` while it throws Busy, for as long as `wait`. It is told how long that has been.
void retry_while_busy(std::chrono::nanoseconds wait,
                      const std::function<void(std::chrono::nanoseconds)>& attempt);

// The body of the daemon's answer. Its refusal is thrown, as a UsageError if the request was at fault.
// While the answer is Busy, it asks again for as long as `wait`.
std::string ask_daemon(const config::RunDir& run_dir, const Request& request,
                       std::chrono::nanoseconds wait = {});

// The answer to a GET. The second is nothing if there is no such thing.
boost::json::value describe(const config::RunDir& run_dir, const std::string& route);
std::optional<boost::json::value> try_to_describe(const config::RunDir& run_dir, const std::string& route);

}  // namespace fairdisk::admin
