#include "cli/top/table.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "cli/figures.h"

namespace fairdisk::cli::top {
namespace {

constexpr int kNarrowestBar = 10;
constexpr int kWidestBar = 25;

// Longer names are shortened before a column is given up.
constexpr int kRoomForNames = 16;

// Among many disks each share is small, and the bars zoom in. The steps are wide, so that they seldom change.
constexpr std::array kFullBars{1.0, 5.0, 25.0, 100.0};

// Up to this detail, which fits 80 columns, figures stand close together.
constexpr int kDenseDetail = 4;
constexpr int kFullDetail = 7;

constexpr double kNearlyFull = 90;  // percent

Span figure(double value, std::string (*show)(double), Style style = Style::plain) {
  return value > 0 ? Span{show(value), style} : Span{"-", Style::faint};
}

template <double Node::* kField, std::string (*kShow)(double)>
Span field(const Node& node) {
  return figure(node.*kField, kShow);
}

Span weight(const Node& node) { return {fmt::format("{}", node.weight)}; }
Span bytes(const Node& node) { return figure(node.read_bps + node.write_bps, rough_size); }
Span worst_p99(const Node& node) {
  return figure(std::max({node.read_p99, node.write_p99, node.flush_p99}), rough_time);
}
Span debt(const Node& node) { return figure(node.debt, rough_time, Style::magenta); }

Span fullness(const Node& node) {
  return figure(node.full, rough_percent, node.full >= kNearlyFull ? Style::red : Style::plain);
}

Span throttle_reason(const Node& node) {
  const std::string& cause = node.throttled_by;
  if (cause == "weight") return {cause, Style::cyan};
  if (cause == "limit") return {cause, Style::yellow};
  return {cause, cause == "debt" ? Style::magenta : Style::red};
}

struct Column {
  const char* title;
  int width;
  Span (*cell)(const Node&);  // null for the bar
  int least_detail;
  int most_detail = kFullDetail;

  bool shown_at(int detail, bool mounts) const {
    return least_detail <= detail && detail <= most_detail && (mounts || cell != fullness);
  }
};

constexpr Column kColumns[] = {
    {"WEIGHT", 6, weight, 5},
    {"DUE", 4, field<&Node::due, rough_percent>, 1},
    {"USED", 4, field<&Node::used, rough_percent>, 0},
    {"", kNarrowestBar, nullptr, 2},
    {"IOPS", 5, field<&Node::iops, rough_count>, 1},
    {"BYTES/s", 7, bytes, 3, 5},
    {"READ/s", 7, field<&Node::read_bps, rough_size>, 6},
    {"WRITE/s", 7, field<&Node::write_bps, rough_size>, 6},
    {"P99", 6, worst_p99, 3, 6},
    {"R-P99", 6, field<&Node::read_p99, rough_time>, 7},
    {"W-P99", 6, field<&Node::write_p99, rough_time>, 7},
    {"F-P99", 6, field<&Node::flush_p99, rough_time>, 7},
    {"WAIT", 6, field<&Node::wait, rough_time>, 4},
    {"OTHERS", 6, field<&Node::kept_waiting, rough_percent>, 5},
    {"DEBT", 6, debt, 4},
    {"FULL", 4, fullness, 1},
    {"HELD BY", 7, reason, 0},
};

}  // namespace

Line share_bar(double used, double due, double full, int width, const Glyphs& glyphs) {
  const auto cells = [&](double share) {
    return std::clamp(static_cast<int>(std::lround(share / full * width)), share > 0 ? 1 : 0, width);
  };
  // Two shares that are all but equal must not differ by a cell through rounding.
  const int used_cells = cells(used);
  const int due_cells = std::abs(used - due) < full / width / 2 && used > 0 ? used_cells : cells(due);
  return {{repeated(glyphs.used, std::min(used_cells, due_cells)), Style::green},
          {repeated(glyphs.borrowed, used_cells - due_cells), Style::cyan},
          {repeated(glyphs.unused, due_cells - used_cells), Style::green},
          {repeated(glyphs.track, width - std::max(used_cells, due_cells)), Style::faint}};
}

Table::Table(std::span<const Row> rows, int width, const Glyphs& glyphs)
    : glyphs_(glyphs), detail_(kFullDetail) {
  int longest = width_of("NAME");
  double largest = 0;
  for (const Row& row : rows) {
    longest = std::max(longest, width_of(row.branches) + width_of(row.label));
    if (row.node == nullptr) continue;
    largest = std::max({largest, row.node->due, row.node->used});
    mounts_ |= row.node->full > 0;
  }
  full_bar_ =
      largest > 0 ? *std::lower_bound(kFullBars.begin(), kFullBars.end() - 1, largest) : kFullBars.back();

  while (detail_ > 0 && width_of_figures() + std::min(longest, kRoomForNames) > width) --detail_;
  const int room = width - width_of_figures();
  name_width_ = std::clamp(room, width_of("NAME"), longest);
  bar_width_ = std::clamp(kNarrowestBar + room - name_width_, kNarrowestBar, kWidestBar);
}

int Table::gap() const { return detail_ > kDenseDetail ? 2 : 1; }

int Table::width_of_figures() const {
  int width = 0;
  for (const Column& column : kColumns) width += column.shown_at(detail_, mounts_) ? gap() + column.width : 0;
  return width;
}

Line Table::heading() const {
  std::string text = fmt::format("{:<{}}", "NAME", name_width_);
  for (const Column& column : kColumns) {
    if (!column.shown_at(detail_, mounts_)) continue;
    text += repeated(" ", gap());
    text += column.cell != nullptr ? fmt::format("{:>{}}", column.title, column.width)
                                   : fmt::format("0{:>{}}%", full_bar_, bar_width_ - 2);
  }
  return {{text, Style::heading}};
}

// Where groups nest too deep for the column, the outer branches give way to the name.
Line Table::name(const Row& row) const {
  const int room = std::max(name_width_ / 2, name_width_ - width_of(row.label));
  const std::string branches(last(row.branches, room));
  const bool idle = row.node == nullptr || row.node->idle;
  const Style style = idle ? Style::faint : row.node->is_group ? Style::strong : Style::plain;
  Line line{{branches, Style::faint},
            {shortened(row.label, name_width_ - width_of(branches), glyphs_), style}};
  line.push_back({repeated(" ", name_width_ - width_of(line))});
  return line;
}

Line Table::line(const Row& row) const {
  Line line = name(row);
  if (row.node == nullptr) return line;
  for (const Column& column : kColumns) {
    if (!column.shown_at(detail_, mounts_)) continue;
    line.push_back({repeated(" ", gap())});
    if (column.cell == nullptr) {
      append(line, share_bar(row.node->used, row.node->due, full_bar_, bar_width_, glyphs_));
      continue;
    }
    const Span cell = column.cell(*row.node);
    const Style style = cell.style == Style::plain && row.node->is_group ? Style::strong : cell.style;
    line.push_back({fmt::format("{:>{}}", cell.text, column.width), row.node->idle ? Style::faint : style});
  }
  return line;
}

}  // namespace fairdisk::cli::top
