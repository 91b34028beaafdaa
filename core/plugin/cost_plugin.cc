#include "core/plugin/cost_plugin.h"

#include <dlfcn.h>
#include <fairdisk/cost_model.h>
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <cstddef>

#include "core/base/error.h"
#include "core/base/log.h"
#include "core/base/text.h"

namespace fairdisk::plugin {
namespace {

using control::DeviceTime;
using control::Op;

// What every plugin has. A field that is added later may be read only if the plugin's `size` covers it.
constexpr std::size_t kFirstSize = offsetof(fairdisk_cost_plugin, destroy) + sizeof(void (*)(void*));

constexpr std::size_t kLongestError = 256;  // a line

struct Unload {
  void operator()(void* handle) const { ::dlclose(handle); }
};
using Library = std::unique_ptr<void, Unload>;

[[noreturn]] void refuse(const std::filesystem::path& file, std::string_view problem) {
  throw UsageError(printable(fmt::format("{} {}", file.native(), problem)));
}

Library open_library(const std::filesystem::path& file) {
  std::error_code error;
  if (!std::filesystem::is_regular_file(file, error)) {
    refuse(file, fmt::format("cannot be loaded: {}; give the path of a shared object",
                             error ? error.message() : "it is not a regular file"));
  }
  // An absolute path is never searched for. Binding now finds what is undefined before the issue path does.
  Library library(::dlopen(std::filesystem::absolute(file).c_str(), RTLD_NOW | RTLD_LOCAL));
  if (!library) {
    const char* reason = ::dlerror();
    refuse(file,
           fmt::format("cannot be loaded ({}); build it for this machine with `cc -shared -fPIC`", reason));
  }
  return library;
}

const fairdisk_cost_plugin& find_plugin(const Library& library, const std::filesystem::path& file) {
  const auto* plugin =
      static_cast<const fairdisk_cost_plugin*>(::dlsym(library.get(), "fairdisk_cost_model"));
  if (plugin == nullptr) {
    refuse(file, "has no symbol fairdisk_cost_model; define it as <fairdisk/cost_model.h> declares it");
  }
  if (plugin->version != FAIRDISK_COST_VERSION) {
    refuse(file,
           fmt::format("is for version {} of the interface, and this fairdisk has version {}; build it with "
                       "this fairdisk's header, and set .version = FAIRDISK_COST_VERSION",
                       plugin->version, FAIRDISK_COST_VERSION));
  }
  if (plugin->size < kFirstSize) {
    refuse(file, fmt::format("gives its size as {}; set .size = sizeof(struct fairdisk_cost_plugin)",
                             plugin->size));
  }
  if (plugin->cost == nullptr) refuse(file, "has no cost function; set .cost in fairdisk_cost_model");
  return *plugin;
}

std::uint32_t code_of(Op op) {
  switch (op) {
    case Op::read: return FAIRDISK_COST_READ;
    case Op::write: return FAIRDISK_COST_WRITE;
    case Op::flush: return FAIRDISK_COST_FLUSH;
    case Op::trim: return FAIRDISK_COST_TRIM;
    case Op::zero: return FAIRDISK_COST_ZERO;
  }
  __builtin_unreachable();
}

class PluginModel final : public control::CostModel {
 public:
  PluginModel(const std::filesystem::path& file, const std::string& argument,
              const control::DeviceRates& rates)
      : file_(file),
        linear_(control::linear_model(rates)),
        library_(open_library(file)),
        plugin_(find_plugin(library_, file)) {
    if (plugin_.init != nullptr) start(argument, rates);
  }
  PluginModel(const PluginModel&) = delete;
  PluginModel& operator=(const PluginModel&) = delete;
  ~PluginModel() override {
    if (plugin_.destroy != nullptr) plugin_.destroy(state_);
  }

  DeviceTime cost(const control::Features& features) const override {
    fairdisk_cost_request request{.size = sizeof request,
                                  .op = code_of(features.op),
                                  .length = features.length.count(),
                                  .linear_ns = linear_->cost(features).count()};
    if (features.sequential) request.flags |= FAIRDISK_COST_SEQUENTIAL;
    if (features.fua) request.flags |= FAIRDISK_COST_FUA;
    const DeviceTime cost(plugin_.cost(state_, &request));
    return cost >= kLeastCost && cost <= kGreatestCost ? cost : clamp(cost, request);
  }

 private:
  void start(const std::string& argument, const control::DeviceRates& rates) {
    std::array<char, kLongestError + 1> error{};
    const fairdisk_cost_setup setup{.size = sizeof setup,
                                    .error_size = kLongestError,
                                    .error = error.data(),
                                    .argument = argument.c_str(),
                                    .rbps = rates.rbps,
                                    .rseqiops = rates.rseqiops,
                                    .rrandiops = rates.rrandiops,
                                    .wbps = rates.wbps,
                                    .wseqiops = rates.wseqiops,
                                    .wrandiops = rates.wrandiops,
                                    .flushiops = rates.flushiops,
                                    .trimiops = rates.trimiops};
    const int status = plugin_.init(&setup, &state_);
    if (status == 0) return;
    const std::string reason = error.front() != '\0' ? error.data() : fmt::format("init returned {}", status);
    refuse(file_, fmt::format("did not start: {}; check model.argument", reason));
  }

  DeviceTime clamp(DeviceTime cost, const fairdisk_cost_request& request) const {
    static std::atomic_flag warned;  // for the process, since each retuning loads the plugin anew
    if (!warned.test_and_set()) {
      log::warn(
          "{} gave a cost of {:g} ns for {} bytes of operation {}; costs are held within {:g} ns to {:g} s, "
          "with no further warning",
          file_.native(), cost.count(), request.length, request.op, kLeastCost.count(),
          kGreatestCost.count() / 1e9);
    }
    return std::clamp(std::isnan(cost.count()) ? DeviceTime(request.linear_ns) : cost, kLeastCost,
                      kGreatestCost);
  }

  std::filesystem::path file_;
  std::shared_ptr<const control::CostModel> linear_;
  Library library_;
  const fairdisk_cost_plugin& plugin_;
  void* state_ = nullptr;
};

}  // namespace

std::shared_ptr<const control::CostModel> load_cost_model(const std::filesystem::path& file,
                                                          const std::string& argument,
                                                          const control::DeviceRates& rates) {
  return std::make_shared<PluginModel>(file, argument, rates);
}

}  // namespace fairdisk::plugin
