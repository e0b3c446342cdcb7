// Random numbers from a counter, so that a draw does not depend on who makes it.
#ifndef LESTEREO_RANDOM_H
#define LESTEREO_RANDOM_H

#include "basics.h"

namespace lestereo {

class Random {
 public:
  using Word = unsigned long long;

  LESTEREO_FUNCTION Random(Word key, int x, int y, int step)
      : counter_(mix(mix(key + (Word(y) << 32 | Word(x))) + Word(step))) {}

  LESTEREO_FUNCTION int below(int limit) { return int((next() >> 32) * Word(limit) >> 32); }
  LESTEREO_FUNCTION float between(float low, float high) {
    return low + (high - low) * (float(unsigned(next() >> 40)) * 0x1p-24f);
  }

 private:
  // The constants are SplitMix64's.
  static LESTEREO_FUNCTION Word mix(Word value) {
    value = (value ^ value >> 30) * 0xbf58476d1ce4e5b9;
    value = (value ^ value >> 27) * 0x94d049bb133111eb;
    return value ^ value >> 31;
  }
  LESTEREO_FUNCTION Word next() { return mix(counter_ += 0x9e3779b97f4a7c15); }

  Word counter_;
};

}  // namespace lestereo

#endif
