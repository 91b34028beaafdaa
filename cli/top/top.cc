// `fairdisk top`: asks the daemon again and again, and shows the answers on a screen or as plain frames.
#include <fmt/core.h>
#include <langinfo.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <clocale>
#include <cstdio>
#include <future>
#include <thread>
#include <utility>

#include "cli/commands.h"
#include "cli/duration_option.h"
#include "cli/print_error.h"
#include "cli/top/screen.h"
#include "core/admin/client.h"
#include "core/base/error.h"
#include "core/engine/threads/threads.h"

namespace fairdisk::cli {
namespace top {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

// The controller's period is up to 100 ms, so nothing changes faster.
constexpr auto kShortestInterval = 100ms;
constexpr auto kLongestInterval = 1h;

// How soon the screen shows an answer that has come.
constexpr auto kTick = 50ms;

// Figures are not shown as current for longer than this after they were to be renewed.
constexpr auto kOverdue = 2s;

// For a pipe: room for every column and any name.
constexpr int kUnboundedWidth = 1000;

Reading ask(const config::RunDir& run_dir) {
  return parse_reading(admin::ask_daemon(run_dir, {.method = "GET", .target = "/status"}));
}

// A daemon that hangs must hold up neither the keys nor the exit, so nobody waits for the thread.
std::future<Reading> ask_in_background(const config::RunDir& run_dir) {
  const auto task = std::make_shared<std::packaged_task<Reading()>>([run_dir] { return ask(run_dir); });
  std::future<Reading> answer = task->get_future();
  engine::start_thread("asking", [task] { (*task)(); }).detach();
  return answer;
}

// Keeps a view up to date, without ever waiting.
class Feed {
 public:
  Feed(config::RunDir run_dir, Clock::duration interval)
      : run_dir_(std::move(run_dir)), interval_(interval) {}

  // True if the view has changed.
  bool turn(View& view) {
    if (!answer_.valid()) {
      if (Clock::now() < asked_ + interval_) return false;
      asked_ = Clock::now();
      answer_ = ask_in_background(run_dir_);
    }
    if (answer_.wait_for(0s) != std::future_status::ready) {
      if (Clock::now() < asked_ + kOverdue) return false;
      view.fail("waiting for the daemon to answer");
      return true;
    }
    try {
      view.update(answer_.get());
    } catch (const Error& error) {
      view.fail(error.what());
    }
    return true;
  }

 private:
  config::RunDir run_dir_;
  Clock::duration interval_;
  Clock::time_point asked_ = Clock::now();
  std::future<Reading> answer_;
};

void show_live(const Screen& screen, View view, Feed feed) {
  for (bool changed = true;; changed |= feed.turn(view)) {
    if (std::exchange(changed, false)) screen.draw(view.frame());
    const Size before = screen.size();
    for (const Key key : screen.keys(kTick)) {
      if (key == Key::quit) return;
      view.press(key);
      changed = true;
    }
    if (screen.size() == before) continue;
    view.resize(screen.size());
    changed = true;
  }
}

void print_frame(const Reading& reading, const Glyphs& glyphs) {
  winsize terminal{};
  ::ioctl(STDOUT_FILENO, TIOCGWINSZ, &terminal);
  const std::string frame =
      plain_frame(reading, terminal.ws_col > 0 ? terminal.ws_col : kUnboundedWidth, glyphs);
  if (std::puts(frame.c_str()) < 0 || std::fflush(stdout) != 0)
    throw SystemError("cannot write to standard output");
}

// A round without an answer counts too, so that `count` bounds the time. Only the last one's failure is ours.
void print_further_frames(const config::RunDir& run_dir, Clock::duration interval,
                          std::optional<std::uint32_t> count, const Glyphs& glyphs) {
  for (std::uint64_t round = 2; !count || round <= *count; ++round) {
    std::this_thread::sleep_for(interval);
    std::optional<Reading> reading;
    try {
      reading = ask(run_dir);
    } catch (const Error& error) {
      if (round == count) throw;
      print_error(error.what());
    }
    if (reading) print_frame(*reading, glyphs);
  }
}

const Glyphs& glyphs_of_locale() {
  std::setlocale(LC_CTYPE, "");
  return ::nl_langinfo(CODESET) == std::string_view("UTF-8") ? kUnicode : kAscii;
}

}  // namespace
}  // namespace top

void show_top(const config::RunDir& run_dir, const TopOptions& options) {
  using namespace top;
  const auto interval = duration_option("--interval", options.interval, kShortestInterval, kLongestInterval);
  const Glyphs& glyphs = glyphs_of_locale();
  Reading reading = ask(run_dir);
  if (const auto screen = options.count ? nullptr : Screen::open()) {
    return show_live(*screen, View(std::move(reading), screen->size(), glyphs), Feed(run_dir, interval));
  }
  print_frame(reading, glyphs);
  print_further_frames(run_dir, interval, options.count, glyphs);
}

}  // namespace fairdisk::cli
