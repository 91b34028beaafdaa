// Line charts as SVG: panels one above the other, over one x axis.
#pragma once

#include <string>
#include <vector>

#include "core/chart/axis.h"

namespace fairdisk::chart {

struct Point {
  double x = 0;
  double y = 0;
};

struct Line {
  std::string name;
  std::vector<Point> points;  // those that the axes cannot show leave a gap
};

struct Panel {
  std::string title;  // what is on the y axis, with its unit
  Scale scale = Scale::linear;
  std::vector<Line> lines;
};

// A named place on the x axis, drawn through every panel.
struct Mark {
  std::string name;
  double x = 0;
};

struct LineChart {
  std::string title;
  std::string subtitle;
  std::string x_title;
  std::vector<Panel> panels;
  std::vector<Mark> marks;
};

// A whole document. Text may hold any bytes.
std::string to_svg(const LineChart& chart);

}  // namespace fairdisk::chart
