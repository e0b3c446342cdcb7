// The rough match of one view: the twin of cpu/rough_match.h, with the same whole numbers.
#include "device/map.cuh"
#include "formulas/rough_match.h"

namespace lestereo {

// A bit for each neighbour that is darker than the pixel. It is negative for a missing pixel.
using Code = long long;

struct Search {
  int first, count;  // the disparities
  int paths;
  int weight;  // of a bit of the codes
  Penalties penalties;
};

// The bytes of a pixel's costs along one path. They are a whole number of words.
LESTEREO_FORMULA long long path_index(const Search& search, int pixel, int path) {
  return ((long long)pixel * search.paths + path) * ((search.count + 3) & ~3);
}

constexpr int kNever = 1 << 14;

struct alignas(8) Four {
  short of[4];
};

}  // namespace lestereo

using namespace lestereo;

PIXEL_KERNEL census_codes(Map<const float> levels, Map<const bool> present, int reach,
                          Map<Code> codes) {
  draw(codes, [&](int x, int y) {
    Code code = 0;
    for (int v = y - reach; v <= y + reach; ++v)
      for (int u = x - reach; u <= x + reach; ++u)
        code = 2 * code + (levels.nearest(u, v) < levels(x, y));
    return is_present(present, x, y) ? code : -1;
  });
}

// Sixteen lanes take a walk in direction blockIdx.y, and a lane four disparities at a time. A
// walk's part of shared memory holds the costs at this pixel and the one before, between entries
// that never win. They fit a byte, since the largest cost and penalty do together.
extern "C" __global__ void __launch_bounds__(128, 4)
    walk_paths(Map<const float> levels, Map<const Code> own, Map<const Code> other, Search search,
               Byte* costs) {
  const int lane = threadIdx.x % 16, team = threadIdx.x / 16, fours = (search.count + 3) / 4;
  const int first = blockIdx.x * (blockDim.x / 16),
            count = step_y(blockIdx.y) ? own.width : own.height;
  if (first >= count) return;
  // Lanes to spare repeat the last walk, since they must meet the barriers.
  Walk walk(min(first + team, count - 1), blockIdx.y, own.width, own.height);
  Four *before = shared_memory<Four>() + team * (2 * fours + 3) + 1, *now = before + fours + 1;
  if (lane == 0) before[-1] = now[-1] = now[fours] = {kNever, kNever, kNever, kNever};
  int floor = 0;
  bool follows = false;
  float level = 0;
  for (int i = 0; i < walk.length; ++i, follows = walk.advance()) {
    const int x = walk.x, y = walk.y;
    const Code code = own(x, y), *const row = &other(0, y);
    const Penalty penalty = penalty_across(search.penalties, level, levels(x, y));
    Byte* const out = costs + path_index(search, y * own.width + x, blockIdx.y);
    int lowest = kNever;
    __syncthreads();
    for (int four = lane; four < fours; four += 16) {
      Code there[4];
#pragma unroll
      for (int j = 0; j < 4; ++j) {
        const int match = x - search.first - 4 * four - j;
        there[j] = unsigned(match) < unsigned(other.width) ? __ldg(row + match) : -1;
      }
      const Four old = before[four];
      const int around[6] = {before[four - 1].of[3], old.of[0], old.of[1], old.of[2], old.of[3],
                             before[four + 1].of[0]};
      Four found;
      unsigned bytes = 0;
#pragma unroll
      for (int j = 0; j < 4; ++j) {
        const int beside = min(around[j], around[j + 2]) + penalty.step;
        int cost = (code | there[j]) < 0 ? kOutOfView : search.weight * __popcll(code ^ there[j]);
        cost += follows ? min(min(around[j + 1], beside) - floor, penalty.jump) : 0;
        bytes |= unsigned(cost) << 8 * j;
        cost = 4 * four + j < search.count ? cost : kNever;
        found.of[j] = short(cost), lowest = min(lowest, cost);
      }
      now[four] = found, reinterpret_cast<unsigned*>(out)[four] = bytes;
    }
    Four* const spare = before;
    before = now, now = spare, floor = warp_least<16>(lowest), level = levels(x, y);
  }
}

// Eight lanes take a pixel, and a lane four disparities at a time.
PIXEL_KERNEL choose_disparity(const Byte* costs, Search search, Map<float> disparity,
                              Map<float> margin) {
  const int2 place = own_pixel();
  const int x = min(place.x / 8, margin.width - 1), y = min(place.y, margin.height - 1);
  const auto total = [&](int d) {
    int sum = 0;
    for (int path = 0; path < search.paths; ++path)
      sum += costs[path_index(search, y * margin.width + x, path) + d];
    return sum;
  };
  // A key is a total and its disparity. Those that share a place here are 32 apart, so if the least
  // is too near the winner to be its rival, the second is not.
  int least[4], second[4];
#pragma unroll
  for (int i = 0; i < 4; ++i) least[i] = second[i] = kNever << 16;
  for (int d = place.x % 8 * 4; d < search.count; d += 32) {
    unsigned even = 0, odd = 0;
#pragma unroll 4
    for (int path = 0; path < search.paths; ++path) {
      const Byte* const at = costs + path_index(search, y * margin.width + x, path) + d;
      const unsigned four = __ldg(reinterpret_cast<const unsigned*>(at));
      even += four & 0xff00ff, odd += four >> 8 & 0xff00ff;
    }
#pragma unroll
    for (int i = 0; i < 4; ++i) {
      const int key = d + i < search.count ? int((i % 2 ? odd : even) >> i / 2 * 16 << 16) | (d + i)
                                           : kNever << 16;
      second[i] = min(second[i], max(least[i], key)), least[i] = min(least[i], key);
    }
  }
  const auto winner = [&](int spared) {
    int found = kNever << 16;
#pragma unroll
    for (int i = 0; i < 4; ++i)
      found = min(found, abs((least[i] & 0xffff) - spared) > 1 ? least[i] : second[i]);
    return warp_least<8>(found);
  };
  const int both = winner(-2), index = both & 0xffff, best = both >> 16,
            rival = winner(index) >> 16;
  if (place.x != 8 * x || place.y != y) return;
  const bool is_inner = index > 0 && index < search.count - 1;
  disparity(x, y) =
      search.first + index + (is_inner ? tip(total(index - 1), best, total(index + 1)) : 0);
  margin(x, y) = lead(best, rival);
}

PIXEL_KERNEL median_of_nine(Map<const float> values, Map<float> medians) {
  draw(medians, [&](int x, int y) { return median_around<1>(values, x, y); });
}

// The margin, or 0 where the other view does not agree.
PIXEL_KERNEL check_rough(Map<const float> disparity, Map<const float> margin,
                         Map<const float> other, Map<const bool> present,
                         Map<const bool> other_present, Map<float> checked) {
  draw(checked, [&](int x, int y) {
    const int match = int(rintf(x - disparity(x, y)));
    const bool agrees = other.holds(match, y) && fabsf(disparity(x, y) + other(match, y)) <= 1;
    return agrees && is_present(present, x, y) && is_present(other_present, match, y) ? margin(x, y)
                                                                                      : 0;
  });
}

PIXEL_KERNEL scale_rough(Map<const float> disparity, Map<const float> margin,
                         Map<const bool> trusted, float scale, Map<float> scaled, Map<float> kept) {
  at_own_pixel(scaled, [&](int x, int y) {
    scaled(x, y) = scale * disparity(x, y), kept(x, y) = trusted(x, y) ? margin(x, y) : 0;
  });
}

// Holes take the further of the trusted pixels to their left and right.
PIXEL_KERNEL fill_rough(Map<const float> disparity, Map<const float> margin, int nearer,
                        Map<float> filled) {
  draw(filled, [&](int x, int y) {
    const auto first_trusted = [&](int step) {
      int u = x;
      while (margin.holds(u, y) && !(margin(u, y) > 0)) u += step;
      return margin.holds(u, y) ? nearer * disparity(u, y) : unknown();
    };
    return nearer * fminf(first_trusted(-1), first_trusted(1));
  });
}

// `period` and `start` are of the rough match's size.
PIXEL_KERNEL restore_period(Map<const Plane> planes, Map<const float> period,
                            Map<const float> start, Map<Plane> moved) {
  draw(moved, [&](int x, int y) {
    Plane plane = planes(x, y);
    const float step = period.under(planes, x, y);
    const float periods = (plane.at(float(x), float(y)) - start.under(planes, x, y)) / step;
    if (step > 0 && fabsf(periods - rintf(periods)) < 0.15f) plane.c -= rintf(periods) * step;
    return plane;
  });
}
