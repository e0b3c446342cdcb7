// The guided filter's windows, and the columns of a volume that may be read.
#pragma once

#include "basics.h"

namespace lestereo {

// What the guided filter knows of the window around a pixel: the mean colour, the upper triangle
// of (covariance + epsilon)^-1 / size, and 1 / size.
enum Statistic { kMeanR, kMeanG, kMeanB, kRR, kRG, kRB, kGG, kGB, kBB, kInverseSize, kStatistics };

// The guided filter carries four sums: three that go with the guide's colours, then a plain one.
[[maybe_unused]] constexpr int kSums = 4;

// Turns a window's sums of (cost * colour, cost) into the model cost = slope . colour + offset.
template <class T>
LESTEREO_FORMULA void fit_window(const T* sum, const T* statistic, T* model) {
  const T r = sum[0] - statistic[kMeanR] * sum[3];
  const T g = sum[1] - statistic[kMeanG] * sum[3];
  const T b = sum[2] - statistic[kMeanB] * sum[3];
  model[0] = statistic[kRR] * r + statistic[kRG] * g + statistic[kRB] * b;
  model[1] = statistic[kRG] * r + statistic[kGG] * g + statistic[kGB] * b;
  model[2] = statistic[kRB] * r + statistic[kGB] * g + statistic[kBB] * b;
  model[3] = statistic[kInverseSize] * sum[3] - model[0] * statistic[kMeanR] -
             model[1] * statistic[kMeanG] - model[2] * statistic[kMeanB];
}

// How many of the pixels within `radius` of `at` lie in 0..size-1.
LESTEREO_FORMULA int window_length(int at, int radius, int size) {
  return clamped(at + radius + 1, 0, size) - clamped(at - radius, 0, size);
}

// The nearest column whose match, x - disparity, is in view. Volumes hold junk elsewhere.
LESTEREO_FORMULA int column_in_view(int x, int disparity, int width) {
  return clamped(x, disparity > 0 ? disparity : 0, width - 1 + (disparity < 0 ? disparity : 0));
}

}  // namespace lestereo
