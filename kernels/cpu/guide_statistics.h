// The guided filter's constants: each window's mean colour and inverse covariance.
#pragma once

#include <array>

#include "views.h"

namespace lestereo::LESTEREO_ISA {

// Fills `out`, laid out as [band][tile][statistic][row][column] with tiles of `tile_rows` x
// `tile_columns` pixels. Sums are in double precision, because a flat window's covariance is a
// difference of nearly equal terms.
inline void guide_statistics(Image<const float> guide, Rect image, int radius, double epsilon,
                             int tile_rows, int tile_columns, float* out) {
  const int area = tile_rows * tile_columns;
  const std::ptrdiff_t tiles = (image.x1 + tile_columns - 1) / tile_columns;
  using Moments = std::array<double, 9>;
  std::vector<Moments> columns(image.x1, Moments{});
  const auto add_row = [&](int y, double sign) {
    for (int x = 0; x < image.x1; ++x) {
      const double r = *guide.at(0, x, y), g = *guide.at(1, x, y), b = *guide.at(2, x, y);
      const Moments moments = {r, g, b, r * r, r * g, r * b, g * g, g * b, b * b};
      for (int i = 0; i < 9; ++i) columns[x][i] += sign * moments[i];
    }
  };

  for (int y = -radius; y < image.y1; ++y) {
    if (y + radius < image.y1) add_row(y + radius, 1);
    if (y > radius) add_row(y - radius - 1, -1);
    if (y < 0) continue;
    Moments s{};
    for (int x = -radius; x < image.x1; ++x) {
      if (x + radius < image.x1)
        for (int i = 0; i < 9; ++i) s[i] += columns[x + radius][i];
      if (x > radius)
        for (int i = 0; i < 9; ++i) s[i] -= columns[x - radius - 1][i];
      if (x < 0) continue;

      const double share =
          1.0 / (window_length(x, radius, image.x1) * window_length(y, radius, image.y1));
      const double r = s[0] * share, g = s[1] * share, b = s[2] * share;
      const double rr = s[3] * share - r * r + epsilon, rg = s[4] * share - r * g;
      const double gg = s[6] * share - g * g + epsilon, rb = s[5] * share - r * b;
      const double bb = s[8] * share - b * b + epsilon, gb = s[7] * share - g * b;
      const double adjugate[6] = {gg * bb - gb * gb, rb * gb - rg * bb, rg * gb - rb * gg,
                                  rr * bb - rb * rb, rg * rb - rr * gb, rr * gg - rg * rg};
      const double scale = share / (rr * adjugate[0] + rg * adjugate[1] + rb * adjugate[2]);

      float* pixel = out + (y / tile_rows * tiles + x / tile_columns) * kStatistics * area +
                     y % tile_rows * tile_columns + x % tile_columns;
      pixel[kMeanR * area] = float(r);
      pixel[kMeanG * area] = float(g);
      pixel[kMeanB * area] = float(b);
      for (int i = 0; i < 6; ++i) pixel[(kRR + i) * area] = float(adjugate[i] * scale);
      pixel[kInverseSize * area] = float(share);
    }
  }
}

}  // namespace lestereo::LESTEREO_ISA
