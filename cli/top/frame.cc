#include "cli/top/frame.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "cli/top/table.h"
#include "core/base/figures.h"
#include "core/base/text.h"

namespace fairdisk::cli::top {
namespace {

// Two lines of summary, one for trouble, the heading and the footer. A low screen has only the heading.
constexpr int kLinesAroundRows = 5;
constexpr int kLowScreen = 8;

constexpr int kLoadBar = 10;
constexpr int kShortestPath = 12;
constexpr std::string_view kGap = "   ";

// As many of the items as fit, from the first.
Line joined(const std::vector<Line>& items, int width) {
  Line line = items.front();
  for (std::size_t i = 1; i < items.size() && width_of(line) + width_of(kGap) + width_of(items[i]) <= width;
       ++i) {
    line.push_back({std::string(kGap)});
    append(line, items[i]);
  }
  return line;
}

Line item(const std::string& name, const std::string& value) {
  return {{name + ' ', Style::faint}, {value, Style::strong}};
}

std::string uptime(double seconds) {
  const auto total = static_cast<long>(seconds);
  const long minutes = total / 60;
  const long hours = minutes / 60;
  if (hours >= 24) return fmt::format("{}d {}h", hours / 24, hours % 24);
  return hours > 0 ? fmt::format("{}h {}m", hours, minutes % 60)
                   : fmt::format("{}m {:02}s", minutes, total % 60);
}

Line identity(const Reading& reading, int width, const Glyphs& glyphs) {
  const auto disks = std::ranges::count(reading.nodes, false, &Node::is_group);
  const auto active =
      std::ranges::count_if(reading.nodes, [](auto& node) { return !node.is_group && !node.idle; });
  const Line line = joined({{{"fairdisk", Style::strong}},
                            item("active", fmt::format("{} of {}", active, disks)),
                            item("policy", reading.policy),
                            item("up", uptime(reading.uptime_seconds))},
                           width);
  const int room = std::max(width - width_of(line) - width_of(kGap), kShortestPath);
  return joined({line, {{shortened(reading.device, room, glyphs)}}}, width);
}

Line device(const Reading& reading, int width, const Glyphs& glyphs) {
  const auto sum = [&](double Node::* field) {
    double all = 0;
    for (const Node& node : reading.nodes) all += node.is_group ? 0 : node.*field;
    return all;
  };
  Line load = item("load", fmt::format("{:>4} ", rough_percent(reading.load)));
  append(load, share_bar(reading.load, reading.load, 100, kLoadBar, glyphs));
  return joined(
      {load, item("vrate", rough_percent(reading.vrate)), item("speed", rough_percent(reading.speed)),
       item("IOPS", rough_count(sum(&Node::iops))), item("read", rough_size(sum(&Node::read_bps)) + "/s"),
       item("write", rough_size(sum(&Node::write_bps)) + "/s")},
      width);
}

// Empty while the device has been sound.
Line faults(const Reading& reading) {
  if (!reading.problem.empty()) return {{"pool: " + reading.problem, Style::red}};
  if (reading.errors + reading.failed_flushes + reading.stalls == 0) return {};
  return {{fmt::format("device faults: errors {:.0f}, failed flushes {:.0f}, stalls {:.0f}; see the log",
                       reading.errors, reading.failed_flushes, reading.stalls),
           Style::red}};
}

void fade(Line& line) {
  for (Span& span : line) span.style = Style::faint;
}

}  // namespace

std::string plain_frame(const Reading& reading, int width, const Glyphs& glyphs) {
  const std::vector<Row> rows = rows_of(reading, {}, glyphs);
  const Table table(rows, width, glyphs);
  std::vector<Line> lines{identity(reading, width, glyphs), device(reading, width, glyphs)};
  if (const Line line = faults(reading); !line.empty()) lines.push_back(line);
  lines.push_back(table.heading());
  for (const Row& row : rows) lines.push_back(table.line(row));
  std::string text;
  for (const Line& line : lines) text += plain_text(clipped(line, width)) + '\n';
  return text;
}

View::View(Reading reading, Size size, const Glyphs& glyphs) : size_(size), glyphs_(glyphs) {
  const bool crowded = std::ssize(reading.nodes) > page();
  arrangement_ = {.busiest_first = crowded, .fold_idle = crowded};
  update(std::move(reading));
}

void View::update(Reading reading) {
  reading_ = std::move(reading);
  trouble_.clear();
  arrange();
}

void View::fail(std::string trouble) { trouble_ = std::move(trouble); }

void View::resize(Size size) {
  size_ = size;
  arrange();
}

void View::press(Key key) {
  switch (key) {
    case Key::up: --scrolled_; break;
    case Key::down: ++scrolled_; break;
    case Key::page_up: scrolled_ -= page(); break;
    case Key::page_down: scrolled_ += page(); break;
    case Key::home: scrolled_ = 0; break;
    case Key::end: scrolled_ = static_cast<int>(rows_.size()); break;
    case Key::sort: arrangement_.busiest_first = !arrangement_.busiest_first; break;
    case Key::fold: arrangement_.fold_idle = !arrangement_.fold_idle; break;
    case Key::quit: break;
  }
  arrange();
}

void View::arrange() {
  rows_ = rows_of(reading_, arrangement_, glyphs_);
  scrolled_ = std::max(std::min(scrolled_, static_cast<int>(rows_.size()) - page()), 0);
}

int View::page() const {
  return std::max(size_.height - (size_.height < kLowScreen ? 1 : kLinesAroundRows), 0);
}

Line View::footer() const {
  const auto key = [](const char* letter, const char* action) {
    return Line{{letter, Style::strong}, {action, Style::faint}};
  };
  std::vector<Line> items{key("q", " quit"),
                          key("s", arrangement_.busiest_first ? " by name" : " by use"),
                          key("i", arrangement_.fold_idle ? " show idle" : " fold idle"),
                          {{glyphs_.used, Style::green},
                           {" used  ", Style::faint},
                           {glyphs_.unused, Style::green},
                           {" unused  ", Style::faint},
                           {glyphs_.borrowed, Style::cyan},
                           {" borrowed", Style::faint}}};
  if (std::ssize(rows_) > page()) {
    items.insert(items.begin(),
                 {{fmt::format("{}-{} of {}", scrolled_ + 1, scrolled_ + page(), rows_.size())}});
  }
  return joined(items, size_.width);
}

std::vector<Line> View::frame() const {
  const bool low = size_.height < kLowScreen;
  const Table table(rows_, size_.width, glyphs_);
  std::vector<Line> lines;
  if (!low) {
    lines = {identity(reading_, size_.width, glyphs_), device(reading_, size_.width, glyphs_),
             faults(reading_)};
  }
  const std::size_t for_trouble = low ? 0 : lines.size() - 1;
  lines.push_back(table.heading());
  for (int i = scrolled_; i < scrolled_ + page(); ++i) {
    lines.push_back(i < std::ssize(rows_) ? table.line(rows_[i]) : Line());
  }
  if (!trouble_.empty()) {
    std::ranges::for_each(lines, fade);
    lines[for_trouble] = {{printable(trouble_), Style::red}};
  }
  if (!low) lines.push_back(footer());
  for (Line& line : lines) line = clipped(line, size_.width);
  return lines;
}

}  // namespace fairdisk::cli::top
