// A cost model from a shared object. include/fairdisk/cost_model.h is the other side of this.
#pragma once

#include <filesystem>
#include <memory>
#include <string>

#include "core/control/cost_model.h"

namespace fairdisk::plugin {

// No device serves ten million requests a second, and no request may keep the others out for longer than
// this.
inline constexpr control::DeviceTime kLeastCost{100};
inline constexpr control::DeviceTime kGreatestCost{10e9};

// Loads and starts a plugin, which stays loaded for as long as the model lives. Whatever is wrong with it is
// a UsageError. Its costs are clamped to the range above, with a warning the first time.
std::shared_ptr<const control::CostModel> load_cost_model(const std::filesystem::path& file,
                                                          const std::string& argument,
                                                          const control::DeviceRates& rates);

}  // namespace fairdisk::plugin
