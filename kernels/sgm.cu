// Semi-global matching of both views on the GPU, with the whole numbers of cpu/sgm.h.
//
// Every array holds the left view's rows and then the right view's.
#include "common/blocks.h"
#include "common/cost.h"
#include "common/sgm.h"
#include "device/block.cuh"

using namespace lestereo;

constexpr int kNever = 1 << 14;  // the cost of a layer beyond the range

// The path costs of four layers.
struct alignas(8) Four {
  short of[4];
};

// A straight walk over an image, in one of eight directions. Walks that slant leave at one side and
// come in again at the other, so a direction's walks are equally long and meet each block once.
struct Walk {
  int x, y, dx, dy, length, width;

  // There is one for each row or column.
  LESTEREO_FORMULA Walk(int number, int direction, int columns, int rows)
      : dx(step_x(direction)), dy(step_y(direction)), width(columns) {
    x = dy ? number : dx > 0 ? 0 : columns - 1;
    y = !dy ? number : dy > 0 ? 0 : rows - 1;
    length = dy ? rows : columns;
  }

  // Takes a step. Returns false where the walk starts afresh at the other side.
  LESTEREO_FORMULA bool advance() {
    x += dx, y += dy;
    if (unsigned(x) < unsigned(width)) return true;
    x -= dx * width;
    return false;
  }
};

// A thread takes four layers of one block, and `words` has a column for each such word. `cost` is
// the left view's: two pixels that match cost the same from either side.
PIXEL_KERNEL(sgm_costs, Cost cost, Blocks blocks, SgmLayers layers, Map<unsigned> words) {
  const int fours = layers.stride() / 4, grid_rows = blocks.grid().y1;
  set_pixels(words, [&](int column, int row) {
    const int view = row >= grid_rows, y = row - view * grid_rows, x = column / fours;
    const int rows = blocks.rows_in(y);
    unsigned word = 0;
#pragma unroll 1
    for (int j = 0; j < 4; ++j) {
      const int disparity = layers.first + min(4 * (column - x * fours) + j, layers.count - 1);
      float total = 0;
      for (int v = 0; v < rows; ++v) {
        for (int u = 0; u < blocks.size; ++u) {
          const int left = x * blocks.size + u + view * disparity;
          const bool in_view = unsigned(left) < unsigned(cost.width) &&
                               unsigned(left - disparity) < unsigned(cost.width);
          total += in_view ? cost.at(left, y * blocks.size + v * blocks.row_step, float(disparity))
                           : layers.out_of_view;
        }
      }
      word |= unsigned(fminf(layers.scale / (blocks.size * rows) * total + kRounding, 255))
              << 8 * j;
    }
    return word;
  });
}

// Sixteen lanes take a walk in direction blockIdx.y through view blockIdx.z, and a lane four layers
// at a time. A walk's part of shared memory holds its path costs at this block and the one before,
// between entries that never win. `paths` gets what each path adds to the matching cost, as
// [block][direction][layer]. That is at most p2, so it fits a byte.
extern "C" __global__ void __launch_bounds__(128, 4)
    sgm_paths(Map<const float> left_grey, Map<const float> right_grey, const unsigned* costs,
              int count, Penalties penalties, unsigned* paths) {
  const Map<const float> grey = blockIdx.z ? right_grey : left_grey;
  const int lane = threadIdx.x % 16, team = threadIdx.x / 16, fours = (count + 3) / 4;
  const int first = blockIdx.x * (blockDim.x / 16);
  const int walks = step_y(blockIdx.y) ? grey.width : grey.height;
  if (first >= walks) return;
  // Lanes to spare repeat the last walk, since they must meet the barriers.
  Walk walk(min(first + team, walks - 1), blockIdx.y, grey.width, grey.height);
  Four *before = shared_memory<Four>() + team * (2 * fours + 3) + 1, *now = before + fours + 1;
  if (lane == 0) before[-1] = now[-1] = now[fours] = {kNever, kNever, kNever, kNever};
  int floor = 0;
  bool follows = false;
  float last_grey = 0;
  for (int i = 0; i < walk.length; ++i, follows = walk.advance()) {
    const long long block = (blockIdx.z * grey.height + walk.y) * grey.width + walk.x;
    const Penalty penalty = penalty_across(penalties, last_grey, grey(walk.x, walk.y));
    int lowest = kNever;
    __syncthreads();
    for (int four = lane; four < fours; four += 16) {
      const unsigned own = __ldg(costs + block * fours + four);
      const Four old = before[four];
      const int around[6] = {before[four - 1].of[3], old.of[0], old.of[1], old.of[2], old.of[3],
                             before[four + 1].of[0]};
      Four found;
      unsigned bytes = 0;
#pragma unroll
      for (int j = 0; j < 4; ++j) {
        const int beside = min(around[j], around[j + 2]) + penalty.p1;
        const int added = follows ? min(min(around[j + 1], beside) - floor, penalty.p2) : 0;
        const int cost = 4 * four + j < count ? added + int(own >> 8 * j & 255) : kNever;
        bytes |= unsigned(added) << 8 * j;
        found.of[j] = short(cost), lowest = min(lowest, cost);
      }
      now[four] = found, paths[(block * gridDim.y + blockIdx.y) * fours + four] = bytes;
    }
    Four* const spare = before;
    before = now, now = spare, floor = warp_min<16>(lowest), last_grey = grey(walk.x, walk.y);
  }
}

// Eight lanes take a block, and a lane four layers at a time. Writes each block's best layer, with
// its sub-pixel offset, and its uniqueness.
PIXEL_KERNEL(sgm_winners, const unsigned* costs, const unsigned* paths, int count, int num_paths,
             Map<Floats<2>> winners) {
  const int2 place = own_pixel();
  const int x = min(place.x / 8, winners.width - 1), y = min(place.y, winners.height - 1);
  const long long block = y * winners.width + x;
  const int fours = (count + 3) / 4;
  // The totals of four layers: the even ones in the halves of one word, and the odd ones in
  // another.
  const auto totals = [&](int four) {
    const unsigned own = __ldg(costs + block * fours + four);
    unsigned even = num_paths * (own & 0xff00ff), odd = num_paths * (own >> 8 & 0xff00ff);
#pragma unroll 4
    for (int path = 0; path < num_paths; ++path) {
      const unsigned added = __ldg(paths + (block * num_paths + path) * fours + four);
      even += added & 0xff00ff, odd += added >> 8 & 0xff00ff;
    }
    return int2{int(even), int(odd)};
  };
  const auto pick = [](int2 four, int i) {
    return (i % 2 ? four.y : four.x) >> i / 2 * 16 & 0xffff;
  };
  // A key is a total and its layer. Those that share a place here are 32 apart, so if the least is
  // too near the winner to be its rival, the second is not.
  int lowest[4], second[4];
#pragma unroll
  for (int i = 0; i < 4; ++i) lowest[i] = second[i] = kNever << 16;
  for (int four = place.x % 8; four < fours; four += 8) {
    const int2 sums = totals(four);
#pragma unroll
    for (int i = 0; i < 4; ++i) {
      const int layer = 4 * four + i,
                key = layer < count ? pick(sums, i) << 16 | layer : kNever << 16;
      second[i] = min(second[i], max(lowest[i], key)), lowest[i] = min(lowest[i], key);
    }
  }
  const auto winner = [&](int spared) {
    int found = kNever << 16;
#pragma unroll
    for (int i = 0; i < 4; ++i)
      found = min(found, abs((lowest[i] & 0xffff) - spared) > 1 ? lowest[i] : second[i]);
    return warp_min<8>(found);
  };
  const int both = winner(-2), index = both & 0xffff, best = both >> 16,
            rival = winner(index) >> 16;
  if (place.x != 8 * x || place.y != y) return;
  const auto total = [&](int layer) { return pick(totals(layer / 4), layer % 4); };
  const bool is_inner = index > 0 && index < count - 1;
  const float offset = is_inner ? subpixel_offset(total(index - 1), best, total(index + 1)) : 0;
  winners(x, y) = {index + offset, uniqueness(best, rival)};
}
