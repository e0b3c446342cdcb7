// A weighted median by one warp. It bisects as cpu/weighted_median.h does.
#pragma once

#include "../common/map.h"
#include "block.cuh"

namespace lestereo {

struct Vote {
  float value, weight;
};

// The votes that one lane looks at.
template <class Votes>
struct LaneVotes {
  static constexpr int kHeld = 6;  // enough for 13 x 13 pixels; any more are read anew each time

  Votes vote;
  int count;
  Vote held[kHeld];

  LESTEREO_FORMULA LaneVotes(Votes votes, int all) : vote(votes), count(all) {
#pragma unroll
    for (int k = 0; k < kHeld; ++k)
      held[k] = number(k) < count ? vote(number(k)) : Vote{infinity(), 0};
  }

  static LESTEREO_FORMULA int number(int k) { return k * kWarp + threadIdx.x % kWarp; }

  template <class Visit>
  LESTEREO_FORMULA void for_each(Visit visit) const {
#pragma unroll
    for (int k = 0; k < kHeld; ++k) visit(number(k), held[k]);
#pragma unroll 1
    for (int i = number(kHeld); i < count; i += kWarp) visit(i, vote(i));
  }
};

// Which of `count` votes has the least value with half of the weight at or below it; -1 for none.
// The search starts at `pivot`.
template <class Votes>
LESTEREO_FORMULA int warp_median(int count, float pivot, Votes votes) {
  const LaneVotes<Votes> own(votes, count);
  float total = 0, low = -infinity(), high = infinity(), stride = 0.25f;
  own.for_each([&](int, const Vote& vote) { total += vote.weight; });
  const float half = warp_sum(total) / 2;
  while (low < high) {
    float mass = 0, below = -infinity(), above = infinity();
    own.for_each([&](int, const Vote& vote) {
      if (vote.value > pivot)
        above = fminf(above, vote.value);
      else
        mass += vote.weight, below = fmaxf(below, vote.value);
    });
    if (warp_sum(mass) >= half)
      high = -warp_min(-below);
    else
      low = warp_min(above);
    stride *= 4;
    pivot = low == -infinity()   ? high - stride
            : high == infinity() ? low + stride
                                 : (low + high) / 2;
    if (pivot >= high) pivot = low;
  }
  int first = count;
  own.for_each(
      [&](int i, const Vote& vote) { first = vote.value == high ? min(first, i) : first; });
  return (first = warp_min(first)) < count ? first : -1;
}

}  // namespace lestereo
