// The lines of Linux's io.cost.model and io.cost.qos. See docs/cost-models.md.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "core/config/config.h"

namespace fairdisk::config {

// Each takes one line, as the kernel prints it or would take it, with or without MAJ:MIN. What is left
// out, or is zero, stays unset. A mistake is a UsageError that gives a remedy; the caller adds where it
// stood.
Model parse_linux_model(std::string_view line);
control::Qos parse_linux_qos(std::string_view line);

// A kernel refuses a whole line for one key that it does not know.
enum class KernelKeys : std::uint8_t { linux_6_1, newest };

// "rbps=... wrandiops=..." and "rpct=... max=...", each value within the kernel's range. A measured
// latency target stands in for one that is not set.
std::string linux_model_values(const control::DeviceRates& rates, KernelKeys keys);
std::string linux_qos_values(const control::Qos& qos);

// Whole lines for the kernel's files. `number` is "8:0"; if it is empty, the words MAJ:MIN hold its place.
std::string format_linux_model(std::string_view number, const control::DeviceRates& rates, KernelKeys keys);
std::string format_linux_qos(std::string_view number, const control::Qos& qos);

}  // namespace fairdisk::config
