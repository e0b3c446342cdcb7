// The image operations that several stages share.
#include "device/map.cuh"

using namespace lestereo;

// One pass of a box filter, for any number of channels: they count as columns here.
PIXEL_KERNEL mean_along(Map<const float> values, int channels, int reach, int down,
                        Map<float> means) {
  draw(means, [&](int x, int y) {
    const int at = down ? y : x / channels, size = down ? values.height : values.width / channels;
    const int step = down ? values.width : channels;
    const float* const line = &values(x, y) - at * step;
    float total = 0;
    if (at >= reach && at + reach < size) {
#pragma unroll 4
      for (int i = at - reach; i <= at + reach; ++i) total += line[i * step];
    } else {
      for (int i = at - reach; i <= at + reach; ++i) total += line[mirrored(i, size) * step];
    }
    return total / (2 * reach + 1);
  });
}

PIXEL_KERNEL lowest_along(Map<const float> values, int reach, int down, Map<float> lowest) {
  draw(lowest, [&](int x, int y) {
    float low = infinity();
    for (int i = -reach; i <= reach; ++i)
      low = fminf(low, values.nearest(x + i * !down, y + i * down));
    return low;
  });
}

PIXEL_KERNEL shrink(Map<const float> values, Map<float> means) {
  draw(means, [&](int x, int y) { return area_mean(values, means, x, y, values); });
}

PIXEL_KERNEL shrink_colours(Map<const Floats<3>> colours, Map<Floats<3>> means) {
  draw(means, [&](int x, int y) {
    const auto mean = [&](int channel) {
      return area_mean(colours, means, x, y, [&](int u, int v) { return colours(u, v)[channel]; });
    };
    return Floats<3>{mean(0), mean(1), mean(2)};
  });
}

// The pixels that are mostly made of present ones.
PIXEL_KERNEL shrink_mask(Map<const bool> present, Map<bool> small) {
  draw(small, [&](int x, int y) { return area_mean(present, small, x, y, present) > 0.751f; });
}

// The nearest pixel of an image of any type, of which a pixel's bytes count as columns.
PIXEL_KERNEL resize(Map<const Byte> values, int bytes, Map<Byte> resized) {
  const Map<const Byte> from{nullptr, values.width / bytes, values.height};
  const Map<Byte> to{nullptr, resized.width / bytes, resized.height};
  at_own_pixel(to, [&](int x, int y) {
    const int u = (2u * x + 1) * from.width / (2u * to.width);
    const int v = (2u * y + 1) * from.height / (2u * to.height);
    for (int i = 0; i < bytes; ++i) resized(x * bytes + i, y) = values(u * bytes + i, v);
  });
}

// A warp takes a row of the mask, and tells how many pixels it has, how many of their values are
// within `small` of zero, and the lowest and the highest. The host adds the rows up.
PIXEL_KERNEL tally_rows(Map<const float> values, Map<const bool> mask, float small,
                        Map<Floats<4>> tallies) {
  const auto [lane, y] = own_pixel();
  if (y >= values.height) return;
  float count = 0, near_zero = 0, low = infinity(), high = -infinity();
  for (int x = lane; x < values.width; x += kWarp) {
    if (!is_present(mask, x, y)) continue;
    const float value = values(x, y);
    count += 1, near_zero += fabsf(value) < small;
    low = fminf(low, value), high = fmaxf(high, value);
  }
  const Floats<4> row{warp_sum(count), warp_sum(near_zero), warp_least(low), -warp_least(-high)};
  if (lane == 0) tallies(0, y) = row;
}
