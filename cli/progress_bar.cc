#include "cli/progress_bar.h"

#include <fmt/core.h>
#include <unistd.h>

#include <cstdio>

#include "core/base/figures.h"

namespace fairdisk::cli {

ProgressBar::~ProgressBar() {
  if (shown_) std::fputc('\n', stderr);
}

void ProgressBar::show(std::uint64_t done, std::uint64_t all) {
  constexpr int kWidth = 30;
  constexpr std::chrono::milliseconds kBetweenFrames{100};
  const auto now = std::chrono::steady_clock::now();
  if (now < quiet_until_ && done < all) return;
  quiet_until_ = now + kBetweenFrames;
  if (::isatty(STDERR_FILENO) != 1) return;
  const double part = static_cast<double>(done) / static_cast<double>(all);
  fmt::print(stderr, "\r[{:<{}}] {:3}% of {}", std::string(static_cast<std::size_t>(part * kWidth), '#'),
             kWidth, static_cast<int>(part * 100), rough_size(static_cast<double>(all)));
  shown_ = true;
}

}  // namespace fairdisk::cli
