// How the nearest accepted pixels in eight directions vote on a rejected pixel's plane.
#ifndef LESTEREO_FILL_H
#define LESTEREO_FILL_H

#include "basics.h"

namespace lestereo {

[[maybe_unused]] constexpr int kInset = 2;  // planes at the very rim of a hole are the least sure
[[maybe_unused]] constexpr float kQuantile = 0.4f;  // holes more often belong to what is behind

struct Ballot {
  const float* other;  // the other view's disparities, in its own direction
  int width;
  int nearer;  // +1 where disparities grow towards the camera, else -1
  float low, high;

  // Of a vote for this disparity, from a pixel at that distance in colour.
  LESTEREO_FORMULA float weight(int x, int y, float disparity, float distance) const {
    constexpr float kColourScale = 30, kLeastWeight = 0.02f, kExposed = 0.1f, kOutOfRange = 0.01f;
    const float weight = expf(-distance / kColourScale) + kLeastWeight;
    if (!(disparity >= low && disparity <= high)) return kOutOfRange * weight;
    // The other view would have seen it there, in front of what it does see.
    const int match = int(floorf(x - disparity + 0.5f));
    const bool exposed =
        match >= 0 && match < width && nearer * (disparity + other[y * width + match]) > 1;
    return exposed ? kExposed * weight : weight;
  }
};

}  // namespace lestereo

#endif
