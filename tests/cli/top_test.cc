#include <doctest/doctest.h>

#include <algorithm>

#include "cli/top/frame.h"
#include "cli/top/table.h"
#include "daemon/api/status_json.h"

namespace fairdisk::cli::top {
namespace {

Reading small_tree() {
  return {.device = "/srv/pool.img",
          .policy = "iocost",
          .uptime_seconds = 3725,
          .load = 100,
          .vrate = 120,
          .speed = 98,
          .nodes = {{.name = "backup",
                     .weight = 100,
                     .due = 20,
                     .used = 40,
                     .iops = 99.97,
                     .write_bps = 104.83e6,
                     .write_p99 = 99'970,
                     .wait = 80'000,
                     .kept_waiting = 57,
                     .throttled_by = "weight"},
                    {.name = "db",
                     .parent = "web",
                     .weight = 200,
                     .due = 80,
                     .used = 60,
                     .iops = 12'345,
                     .read_bps = 5e7,
                     .read_p99 = 900,
                     .wait = 12},
                    {.name = "swap", .parent = "web", .idle = true, .weight = 100},
                    {.name = "web",
                     .is_group = true,
                     .weight = 400,
                     .due = 80,
                     .used = 60,
                     .iops = 12'345,
                     .read_bps = 5e7,
                     .read_p99 = 900,
                     .wait = 12,
                     .debt = 2500}}};
}

// Every tenth is busy, and the last is the busiest.
Reading thousand_disks() {
  Reading reading;
  for (int i = 0; i < 1000; ++i) {
    const bool idle = i % 10 != 9;
    reading.nodes.push_back(
        {.name = "disk" + std::to_string(1000 + i), .idle = idle, .used = idle ? 0 : i / 500.0});
  }
  return reading;
}

std::vector<std::string> text_of(const View& view) {
  std::vector<std::string> lines;
  for (const Line& line : view.frame()) lines.push_back(plain_text(line));
  return lines;
}

TEST_CASE("80 columns hold the tree with its shares, traffic, latency, waits, debt and causes") {
  CHECK('\n' + plain_frame(small_tree(), 80, kAscii) == R"(
fairdisk   active 2 of 3   policy iocost   up 1h 2m   /srv/pool.img
load 100% ##########   vrate 120%   speed 98%   IOPS 12.4k   read 47.7MiB/s
NAME     DUE USED 0              100%  IOPS BYTES/s    P99   WAIT   DEBT HELD BY
backup   20%  40% ####++++...........   100  100MiB  100ms 80.0ms      -  weight
web/     80%  60% ###########----.... 12.3k 47.7MiB  900us   12us  2.5ms
|- db    80%  60% ###########----.... 12.3k 47.7MiB  900us   12us      -
`- swap    -    - ...................     -       -      -      -      -
)");
}

TEST_CASE("a wide screen also shows flushes, and how long others keep a disk waiting") {
  Reading reading = small_tree();
  reading.nodes[0].flush_p99 = 123'000;
  const std::string frame = plain_frame(reading, 160, kAscii);
  CHECK(frame.find("F-P99    WAIT  OTHERS") != std::string::npos);
  CHECK(frame.find("123ms  80.0ms     57%") != std::string::npos);
}

TEST_CASE("a bar shows any use at all, and takes no rounding for borrowing") {
  const auto bar = [](double used, double due) { return plain_text(share_bar(used, due, 100, 10, kAscii)); };
  CHECK(bar(0.1, 50) == "#----.....");
  CHECK(bar(35.1, 34.9) == "####......");
  CHECK(bar(250, 10) == "#+++++++++");
}

TEST_CASE("a frame fills a screen of any size and never overflows it, whatever the names") {
  Reading reading = small_tree();
  reading.device = "/" + repeated("ü", 200);
  for (int depth = 0; depth < 30; ++depth) {
    reading.nodes.push_back({.name = std::string(62, 'g') + std::to_string(depth),
                             .parent = reading.nodes.back().name,
                             .is_group = true});
  }
  for (int width = 1; width < 260; width += 3) {
    for (const int height : {1, 2, 7, 8, 50}) {
      View view(reading, {width, height}, kUnicode);
      if (width % 2 == 0) view.fail("no daemon");
      const std::vector<Line> frame = view.frame();
      REQUIRE(std::ssize(frame) == height);
      for (const Line& line : frame) REQUIRE(width_of(line) <= width);
    }
  }
}

TEST_CASE("a narrow screen keeps the name's two ends, the use and the cause") {
  Reading reading = small_tree();
  reading.nodes[0].name = "backup-of-the-night-07";
  CHECK(text_of(View(reading, {24, 12}, kUnicode))[4] == "backu…ht-07  40%  weight");
}

TEST_CASE("a thousand disks start with the busiest first and the idle folded, and scroll") {
  View view(thousand_disks(), {80, 25}, kAscii);
  CHECK(text_of(view)[3].find(" 5% ") != std::string::npos);  // the bars have zoomed in
  CHECK(text_of(view)[4].starts_with("disk1999 "));
  view.press(Key::page_down);
  CHECK(text_of(view).back().starts_with("21-40 of 101"));
  view.press(Key::end);
  view.press(Key::down);
  CHECK(text_of(view)[23] == "(900 idle)");

  view.press(Key::fold);
  view.press(Key::sort);
  view.press(Key::home);
  view.press(Key::up);
  CHECK(text_of(view)[4].starts_with("disk1000 "));
  view.press(Key::end);
  view.update(small_tree());
  CHECK(text_of(view)[4].starts_with("backup "));
}

TEST_CASE("without an answer the old figures fade, until there are new ones") {
  View view(small_tree(), {80, 24}, kAscii);
  view.fail("no daemon runs at /run/\x1b[2J");
  CHECK(text_of(view)[2] == "no daemon runs at /run/\\x1b[2J");
  CHECK(std::ranges::all_of(view.frame()[4], [](const Span& span) { return span.style == Style::faint; }));
  view.update(small_tree());
  CHECK(text_of(view)[2].empty());
}

// What a daemon tells that has disks of these names, and has done nothing else.
engine::Statistics statistics_of(std::initializer_list<const char*> disks) {
  engine::Statistics stats;
  stats.recent_span = std::chrono::seconds(2);
  for (const char* name : disks) stats.disks.emplace_back().name = name;
  return stats;
}

Reading reading_of(const engine::Statistics& stats) {
  const daemon::Manager::State state{.label = store::new_label(kGiB)};
  const daemon::PoolCondition pool{{.path = "/a\x1b"}, std::make_shared<store::Label>(state.label)};
  return parse_reading(daemon::status_json(state, pool, stats, {state, std::nullopt}));
}

TEST_CASE("a device that hangs is named above the table") {
  engine::Statistics stats = statistics_of({});
  stats.stalled = true;
  CHECK(text_of(View(reading_of(stats), {80, 24}, kAscii))[2] == "pool: the device hangs");
}

TEST_CASE("a device's faults stand above the table") {
  engine::Statistics stats = statistics_of({});
  stats.faults = {.errors = 3, .failed_flushes = 1, .stalls = 2};
  CHECK(text_of(View(reading_of(stats), {80, 24}, kAscii))[2] ==
        "device faults: errors 3, failed flushes 1, stalls 2; see the log");
}

TEST_CASE("a disk whose requests all wait is not idle, and a path cannot steer the terminal") {
  engine::Statistics stats = statistics_of({"stuck", "unused"});
  stats.disks.front().queued = 3;
  const Reading reading = reading_of(stats);
  CHECK(reading.device == "/a\\x1b");
  CHECK_FALSE(reading.nodes.at(0).idle);
  CHECK(reading.nodes.at(1).idle);
}

}  // namespace
}  // namespace fairdisk::cli::top
