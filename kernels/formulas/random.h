// Random numbers from a counter, so that a draw does not depend on which worker makes it.
#pragma once

#include <cstdint>

namespace lestereo::LESTEREO_LEVEL {

class Random {
 public:
  Random(uint64_t key, int x, int y, int step)
      : counter_(mix(mix(key + (uint64_t(y) << 32 | uint64_t(x))) + uint64_t(step))) {}

  int below(int limit) { return int((next() >> 32) * uint64_t(limit) >> 32); }
  float between(float low, float high) {
    return low + (high - low) * (float(next() >> 40) * 0x1p-24f);
  }

 private:
  // The constants are SplitMix64's.
  static uint64_t mix(uint64_t value) {
    value = (value ^ value >> 30) * 0xbf58476d1ce4e5b9;
    value = (value ^ value >> 27) * 0x94d049bb133111eb;
    return value ^ value >> 31;
  }
  uint64_t next() { return mix(counter_ += 0x9e3779b97f4a7c15); }

  uint64_t counter_;
};

}  // namespace lestereo::LESTEREO_LEVEL
