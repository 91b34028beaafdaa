#include "core/base/log.h"

#include <spdlog/logger.h>
#include <spdlog/sinks/stdout_sinks.h>

#include <cstdlib>
#include <memory>

#include "core/base/text.h"

namespace fairdisk::log {
namespace {

spdlog::logger* make_logger() {
  auto* logger = new spdlog::logger("fairdisk", std::make_shared<spdlog::sinks::stderr_sink_mt>());
  logger->set_pattern("%Y-%m-%d %H:%M:%S.%e %l: %v");
  const char* debug = std::getenv("FAIRDISK_DEBUG");
  if (debug != nullptr && std::string_view(debug) == "1") logger->set_level(spdlog::level::debug);
  return logger;
}

spdlog::level::level_enum spdlog_level(Level level) {
  switch (level) {
    case Level::debug: return spdlog::level::debug;
    case Level::info: return spdlog::level::info;
    case Level::warn: return spdlog::level::warn;
    case Level::error: break;
  }
  return spdlog::level::err;
}

}  // namespace

void write(Level level, std::string_view message) {
  // Never destroyed: other threads may still log while the process exits.
  static spdlog::logger* const logger = make_logger();
  logger->log(spdlog_level(level), spdlog::string_view_t(printable(message)));
}

}  // namespace fairdisk::log
