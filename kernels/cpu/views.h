// Small typed views of the arrays that Python owns, and scratch memory.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "../common/windows.h"
#include "simd.h"

namespace lestereo::LESTEREO_ISA {

// Images have this many spare columns on each side and a spare row above and below, so vector
// loops need no edge cases.
constexpr int kPadding = 48;

// A padded image, stored as [row][channel][column].
template <class T>
struct Image {
  T* origin = nullptr;
  std::ptrdiff_t row_stride = 0, channel_stride = 0;
  int channels = 0;

  T* at(int channel, int x, int y) const {
    return origin + y * row_stride + channel * channel_stride + x;
  }
};

// One float for each pixel of a rectangle, in vertical strips that are a vector wide.
struct Strips {
  float* data;
  std::ptrdiff_t row_stride, strip_stride;
  Rect rect;

  // x is the first column of a strip.
  float* at(int x, int y) const {
    return data + (y - rect.y0) * row_stride + unsigned(x - rect.x0) / kLanes * strip_stride;
  }
};

// Which rows of an image a raw cost adds up. Every `step`-th row is sampled, and row j of the
// result is the sum of `count` sampled rows from j * pitch on.
struct RowSums {
  int step = 1, pitch = 1, count = 1;
};

// One float for each pixel of a rectangle, addressed by image coordinates. A whole vector can be
// read at any of its pixels.
struct Patch {
  float* data;
  std::ptrdiff_t stride;
  Rect rect;

  float* at(int x, int y) const { return data + (y - rect.y0) * stride + (x - rect.x0); }
  Strips strips() const { return {data, stride, kLanes, rect}; }
};

// Aligned memory that only grows, so that a move allocates nothing.
class Scratch {
 public:
  Floats* vectors(std::size_t count) {
    if (memory_.size() < count + 2 * kSlack) memory_.resize(count + 2 * kSlack);
    return &memory_[kSlack].value;
  }
  float* floats(std::size_t count) { return reinterpret_cast<float*>(vectors(count / kLanes + 1)); }
  Patch patch(const Rect& rect) {
    const int stride = whole_vectors(rect.width());
    return {floats(std::size_t(stride) * rect.height()), stride, rect};
  }

 private:
  static constexpr std::size_t kSlack = 2;  // for vector reads that overhang either end
  struct alignas(sizeof(Floats)) Aligned {
    Floats value;
  };
  std::vector<Aligned> memory_;
};

// The neighbour at (dx, dy), as step_x and step_y number it.
constexpr int neighbour_at(int dx, int dy) {
  for (int k = 0; k < 8; ++k)
    if (step_x(k) == dx && step_y(k) == dy) return k;
  return -1;
}

}  // namespace lestereo::LESTEREO_ISA
