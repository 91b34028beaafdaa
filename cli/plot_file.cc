#include "cli/plot_file.h"

#include <fmt/core.h>
#include <unistd.h>

#include <fstream>
#include <string>

#include "core/base/error.h"
#include "core/base/text.h"

namespace fairdisk::cli {
namespace {

bool is_replaceable(const std::filesystem::path& file) {
  if (!std::filesystem::is_regular_file(file)) return false;
  std::string start = "....";
  std::ifstream(file).read(start.data(), std::ssize(start));
  return start == "<svg" || std::filesystem::is_empty(file);
}

}  // namespace

void check_plot_file(const std::filesystem::path& file) {
  const auto refusal = [&](std::string_view problem) {
    return UsageError(printable(fmt::format("{}; name another file with --plot", problem)));
  };
  if (!file.has_filename()) throw refusal(fmt::format("\"{}\" is not a file's name", file.native()));
  const bool exists = ::access(file.c_str(), F_OK) == 0;
  if (exists && !is_replaceable(file)) throw refusal(file.native() + " exists, and is not a plot to replace");
  const std::filesystem::path written = exists ? file : file.parent_path() / ".";
  if (::access(written.c_str(), W_OK) != 0) {
    const int code = errno;
    throw refusal(SystemError("cannot write " + file.native(), code).what());
  }
}

void write_plot(const std::filesystem::path& file, const chart::LineChart& chart) {
  check_plot_file(file);
  std::ofstream stream(file);
  stream << chart::to_svg(chart);
  stream.close();
  if (!stream) throw SystemError("cannot write " + printable(file.native()));
}

}  // namespace fairdisk::cli
