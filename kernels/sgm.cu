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

// The raw costs of four layers, summed over one block of one view. Both views' costs are the left
// view's, since two pixels that match cost the same from either side.
struct BlockSums {
  const Cost& cost;
  int view, x0, first;  // the block's first column, and the first layer's disparity
  float out_of_view;
  float of[4] = {};

  LESTEREO_FORMULA bool holds(int x) const { return unsigned(x) < unsigned(cost.width); }

  LESTEREO_FORMULA void add_volume_row(int size, int y) {
    for (int x = x0; x < x0 + size; ++x) {
      repeat<4>([&](int j) {
        const int left = x + view * (first + j);
        const bool in_view = holds(left) && holds(left - first - j);
        of[j] += in_view ? cost.from_volume(left, y, float(first + j)) : out_of_view;
      });
    }
  }

  // Whole disparities need no interpolation, and neighbouring layers share the other view's pixels.
  // The left view's pixels are taken from the right, so that in both views pixel i meets i + j.
  template <int Size>
  LESTEREO_FORMULA void add_feature_row(int y) {
    const int way = view ? 1 : -1, start = view ? x0 : x0 + Size - 1, match = start + way * first;
    const Features* const own_row = (view ? cost.other : cost.own) + y * cost.width;
    const Features* const other_row = (view ? cost.own : cost.other) + y * cost.width;
    Features own[Size], other[Size + 3];
    const unsigned caps[2] = {unsigned(cost.caps[0]), unsigned(cost.caps[1])};
    const auto add_layers = [&](auto is_in_view) {
      repeat<4>([&](int j) {
        unsigned sums[2] = {}, missing = 0;
        repeat<Size>([&](int i) {
          const Features &a = own[i], &b = other[i + j];
          const auto gap = [&](int k, unsigned sum) {
            return __usad(feature_bits(a, k), feature_bits(b, k), sum);
          };
          if (is_in_view(i, j))
            sums[0] += min(gap(0, gap(1, gap(2, 0))), caps[0]), sums[1] += min(gap(3, 0), caps[1]);
          else
            ++missing;
        });
        of[j] += cost.weights[0] * sums[0] + cost.weights[1] * sums[1];
        if (missing) of[j] += out_of_view * missing;
      });
    };
    if (holds(x0 + Size - 1) && holds(match) && holds(match + way * (Size + 2))) {
      repeat<Size>([&](int i) { own[i] = read_only(own_row + start + way * i); });
      repeat<Size + 3>([&](int k) { other[k] = read_only(other_row + match + way * k); });
      return add_layers([](int, int) { return true; });
    }
    const auto read = [&](const Features* row, int x) {
      return read_only(row + clamped(x, 0, cost.width - 1));
    };
    repeat<Size>([&](int i) { own[i] = read(own_row, start + way * i); });
    repeat<Size + 3>([&](int k) { other[k] = read(other_row, match + way * k); });
    add_layers([&](int i, int j) { return holds(start + way * i) & holds(match + way * (i + j)); });
  }
};

// A thread takes four layers of one block, and `words` has a column for each such word. Blocks are
// 2 or 4 pixels wide. A layer beyond the range gets the highest cost, so no path prefers it.
PIXEL_KERNEL(sgm_costs, Cost cost, Blocks blocks, SgmLayers layers, Map<unsigned> words) {
  const int fours = layers.stride() / 4, grid_rows = words.height / 2;
  set_pixels(words, [&](int column, int row) {
    const int view = row >= grid_rows, y = row - view * grid_rows, x = column / fours;
    const int layer = 4 * (column - x * fours), first = layers.first + layer;
    const int rows = y * blocks.size + blocks.row_step < blocks.height ? 2 : 1;
    BlockSums sums{cost, view, x * blocks.size, first, layers.out_of_view};
    const auto for_rows = [&](auto add_row) {
#pragma unroll 1
      for (int v = 0; v < rows; ++v) add_row(y * blocks.size + v * blocks.row_step);
    };
    if (cost.volume)
      for_rows([&](int line) { sums.add_volume_row(blocks.size, line); });
    else if (blocks.size == 4)
      for_rows([&](int line) { sums.add_feature_row<4>(line); });
    else
      for_rows([&](int line) { sums.add_feature_row<2>(line); });
    const float scale = layers.scale / (blocks.size * rows);
    unsigned word = 0;
    repeat<4>([&](int j) {
      const float byte = layer + j < layers.count ? scale * sums.of[j] + kRounding : 255;
      word |= unsigned(fminf(byte, 255)) << 8 * j;
    });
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
  constexpr int kAhead = 4;  // words of a lane's costs that are read a step before their use
  const Map<const float> grey = blockIdx.z ? right_grey : left_grey;
  const int lane = threadIdx.x % 16, team = threadIdx.x / 16, fours = (count + 3) / 4;
  const int first = blockIdx.x * (blockDim.x / 16);
  const int walks = step_y(blockIdx.y) ? grey.width : grey.height;
  if (first >= walks) return;
  // Lanes to spare repeat the last walk, since they must meet the others of their warp.
  Walk walk(min(first + team, walks - 1), blockIdx.y, grey.width, grey.height);
  // These are bytes of shared memory, at which the lane's first four layers lie.
  unsigned before = 8 * (team * (2 * fours + 3) + 1 + lane), now = before + 8 * (fours + 1);
  for (int i = -1; i + lane < 2 * fours + 2; i += 16)
    shared_at<Four>(before + 8 * i) = {kNever, kNever, kNever, kNever};

  const auto block = [&] { return (blockIdx.z * grey.height + walk.y) * grey.width + walk.x; };
  const auto costs_of = [&](unsigned at) { return costs + ((long long)at * fours + lane); };
  unsigned ahead[kAhead] = {}, next = block();
  const auto read_ahead = [&] {
    repeat<kAhead>([&](int k) {
      if (lane + 16 * k < fours) ahead[k] = __ldg(costs_of(next) + 16 * k);
    });
  };
  read_ahead();
  float own_grey = grey(walk.x, walk.y);
  Penalty penalty{0, 0};  // with these, a path starts afresh
  for (int left = walk.length, floor = 0; left > 0; --left) {
    const unsigned here = next;
    unsigned own[kAhead];
    repeat<kAhead>([&](int k) { own[k] = ahead[k]; });
    const bool follows = left > 1 && walk.advance();
    const float next_grey = grey(walk.x, walk.y);
    next = block(), read_ahead();

    unsigned* const out = paths + (((long long)here * gridDim.y + blockIdx.y) * fours + lane);
    int lowest = kNever;
    const auto extend = [&](int k, unsigned word) {
      const unsigned at = before + 128 * k;
      const Four old = shared_at<Four>(at);
      const int around[6] = {shared_at<short>(at - 2), old.of[0], old.of[1], old.of[2], old.of[3],
                             shared_at<short>(at + 8)};
      Four found;
      unsigned bytes = 0;
      repeat<4>([&](int j) {
        const int beside = min(around[j], around[j + 2]) + penalty.p1;
        const int added = min(min(around[j + 1], beside) - floor, penalty.p2);
        const int cost = added + int(__byte_perm(word, 0, 0x4440 + j));
        bytes += unsigned(added) << 8 * j, found.of[j] = short(cost), lowest = min(lowest, cost);
      });
      shared_at<Four>(now + 128 * k) = found, out[16 * k] = bytes;
    };
    __syncwarp();
    repeat<kAhead>([&](int k) {
      if (lane + 16 * k < fours) extend(k, own[k]);
    });
#pragma unroll 1
    for (int k = kAhead; lane + 16 * k < fours; ++k) extend(k, __ldg(costs_of(here) + 16 * k));

    const unsigned spare = before;
    before = now, now = spare, floor = warp_min<16>(lowest);
    penalty = follows ? penalty_across(penalties, own_grey, next_grey) : Penalty{0, 0};
    own_grey = next_grey;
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
    for (int first = 0; first < num_paths; first += 4) {
      unsigned added[4];  // whose reads are in flight together
      repeat<4>(
          [&](int i) { added[i] = __ldg(paths + (block * num_paths + first + i) * fours + four); });
      repeat<4>([&](int i) { even += added[i] & 0xff00ff, odd += added[i] >> 8 & 0xff00ff; });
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
