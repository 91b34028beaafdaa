#include "core/chart/line_chart.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <bit>
#include <iterator>
#include <utility>

#include "core/base/text.h"

namespace fairdisk::chart {
namespace {

// The page, in pixels. Legends stand to the right of the plots.
constexpr double kWidth = 900;
constexpr double kLeft = 70;
constexpr double kRight = 700;
constexpr double kHeader = 70;
constexpr double kPanelTitle = 44;
constexpr double kPlotHeight = 210;
constexpr double kFooter = 60;
constexpr double kTextLine = 18;
constexpr double kLetter = 7;  // about its width

// Okabe and Ito's colours, which the colour-blind can tell apart.
constexpr std::array kColours{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"};

// More dots than this would hide their line.
constexpr std::size_t kMostDots = 30;

// The length of the character that `text` starts with, or 0 if that is not UTF-8 that XML allows.
std::size_t character_length(std::string_view text) {
  const auto lead = static_cast<unsigned char>(text.front());
  if (lead < 0x80) return 1;
  const auto length = static_cast<std::size_t>(std::countl_one(lead));
  if (length < 2 || length > 4 || length > text.size()) return 0;
  char32_t code = lead & (0x7fU >> length);
  for (const char byte : text.substr(1, length - 1)) {
    if ((byte & 0xc0) != 0x80) return 0;
    code = code << 6 | (byte & 0x3f);
  }
  constexpr std::array<char32_t, 3> kFirstOfLength{0x80, 0x800, 0x10000};
  const bool forbidden =
      (code >= 0xd800 && code < 0xe000) || code == 0xfffe || code == 0xffff || code > 0x10ffff;
  return code < kFirstOfLength.at(length - 2) || forbidden ? 0 : length;
}

std::string escape(std::string_view raw) {
  const std::string text = printable(raw);
  std::string result;
  for (std::string_view rest = text; !rest.empty();) {
    const std::size_t length = character_length(rest);
    if (length == 0) {
      result += "\ufffd";
    } else if (rest.front() == '&' || rest.front() == '<' || rest.front() == '>') {
      result += fmt::format("&#{};", static_cast<int>(rest.front()));
    } else {
      result += rest.substr(0, length);
    }
    rest.remove_prefix(std::max<std::size_t>(length, 1));
  }
  return result;
}

std::vector<double> coordinates(const Panel& panel, double Point::* which) {
  std::vector<double> values;
  for (const Line& line : panel.lines) {
    for (const Point& point : line.points) values.push_back(point.*which);
  }
  return values;
}

Axis x_axis_of(const LineChart& chart) {
  std::vector<double> values;
  for (const Panel& panel : chart.panels)
    std::ranges::copy(coordinates(panel, &Point::x), std::back_inserter(values));
  for (const Mark& mark : chart.marks) values.push_back(mark.x);
  return {Scale::linear, values};
}

class Drawing {
 public:
  explicit Drawing(const LineChart& chart)
      : x_axis_(x_axis_of(chart)),
        bottom_(kHeader + kTextLine * static_cast<double>(chart.marks.size()) - kPanelTitle / 2) {
    text({kLeft, 30}, chart.title, R"(font-size="19" font-weight="bold")");
    text({kLeft, 52}, chart.subtitle, R"(fill="#555")");
    for (const Panel& panel : chart.panels) draw_panel(panel, chart.marks);
    label_marks(chart.marks);
    for (const double tick : x_axis_.ticks()) {
      text({x_of(tick), bottom_ + 20}, fmt::format("{:g}", tick), R"(text-anchor="middle")");
    }
    text({(kLeft + kRight) / 2, bottom_ + 44}, chart.x_title, R"(text-anchor="middle" font-weight="bold")");
  }

  std::string document() const {
    return fmt::format(
        R"(<svg xmlns="http://www.w3.org/2000/svg" width="{0}" height="{1}" viewBox="0 0 {0} {1}" )"
        R"(font-family="sans-serif" font-size="13" fill="#222">)"
        "\n<rect width=\"{0}\" height=\"{1}\" fill=\"white\"/>\n{2}</svg>\n",
        kWidth, bottom_ + kFooter, body_);
  }

 private:
  void draw_panel(const Panel& panel, const std::vector<Mark>& marks) {
    const double top = bottom_ + kPanelTitle;
    bottom_ = top + kPlotHeight;
    const Axis y_axis(panel.scale, coordinates(panel, &Point::y));
    for (const double tick : y_axis.ticks()) {
      const double y = y_of(y_axis, tick);
      rule({kLeft, y}, {kRight, y}, y == bottom_ ? R"(stroke="#555")" : R"(stroke="#e4e4e4")");
      text({kLeft - 8, y + 4}, fmt::format("{:g}", tick), R"(text-anchor="end")");
    }
    for (const double tick : x_axis_.ticks())
      rule({x_of(tick), bottom_}, {x_of(tick), bottom_ + 5}, R"(stroke="#555")");
    for (const Mark& mark : marks) {
      rule({x_of(mark.x), top}, {x_of(mark.x), bottom_}, R"(stroke="#777" stroke-dasharray="4 4")");
    }
    text({kLeft, top - 12}, panel.title, R"(font-weight="bold")");
    for (std::size_t i = 0; i < panel.lines.size(); ++i) {
      const char* colour = kColours.at(i % kColours.size());
      draw_line(panel.lines[i], y_axis, colour);
      const double y = top + kTextLine * (static_cast<double>(i) + 0.5);
      rule({kRight + 16, y}, {kRight + 36, y}, fmt::format(R"(stroke="{}" stroke-width="3")", colour));
      text({kRight + 42, y + 4}, panel.lines[i].name, "");
    }
  }

  void draw_line(const Line& line, const Axis& y_axis, const char* colour) {
    std::string path;
    bool joined = false;
    for (const Point& point : line.points) {
      const bool joins = std::exchange(joined, x_axis_.can_show(point.x) && y_axis.can_show(point.y));
      if (!joined) continue;
      const Point at{x_of(point.x), y_of(y_axis, point.y)};
      path += fmt::format("{}{:.1f},{:.1f} ", joins ? 'L' : 'M', at.x, at.y);
      if (line.points.size() > kMostDots) continue;
      body_ +=
          fmt::format("<circle cx=\"{:.1f}\" cy=\"{:.1f}\" r=\"3.5\" fill=\"{}\"/>\n", at.x, at.y, colour);
    }
    body_ += fmt::format("<path d=\"{}\" fill=\"none\" stroke=\"{}\" stroke-width=\"2\"/>\n", path, colour);
  }

  // Each has a row of its own, so that near ones do not collide.
  void label_marks(const std::vector<Mark>& marks) {
    double y = kHeader + kTextLine / 2;
    for (const Mark& mark : marks) {
      const double x = x_of(mark.x);
      if (x > kWidth / 2 && x + kLetter * static_cast<double>(mark.name.size() + 2) > kWidth) {
        text({x + 5, y}, mark.name + " \u25bc", R"(fill="#555" text-anchor="end")");
      } else {
        text({x - 5, y}, "\u25bc " + mark.name, R"(fill="#555")");
      }
      y += kTextLine;
    }
  }

  double x_of(double value) const { return kLeft + (kRight - kLeft) * x_axis_.fraction(value); }
  double y_of(const Axis& axis, double value) const { return bottom_ - kPlotHeight * axis.fraction(value); }

  void text(Point at, std::string_view words, std::string_view style) {
    body_ += fmt::format("<text x=\"{:.1f}\" y=\"{:.1f}\" {}>{}</text>\n", at.x, at.y, style, escape(words));
  }

  void rule(Point from, Point to, std::string_view style) {
    body_ += fmt::format("<line x1=\"{:.1f}\" y1=\"{:.1f}\" x2=\"{:.1f}\" y2=\"{:.1f}\" {}/>\n", from.x,
                         from.y, to.x, to.y, style);
  }

  Axis x_axis_;
  double bottom_;  // of the last panel that was drawn
  std::string body_;
};

}  // namespace

std::string to_svg(const LineChart& chart) { return Drawing(chart).document(); }

}  // namespace fairdisk::chart
