// Sub-pixel matches of a lattice of windows, for a pair whose rows nearly agree. The images are of
// the thumbnail's size.
#include "../common/byte_window.h"
#include "../common/warp.h"

using namespace lestereo;

constexpr int kWindow = 16;  // pixels a side
constexpr int kInner = 12;   // those in its middle, which give the sub-pixel position

// Windows are numbered row by row, and keep two rows off the image's top.
LESTEREO_FORMULA Rect lattice_window(int number, int spacing, int width) {
  const int columns = (width - kWindow) / spacing + 1;
  const int x = number % columns * spacing, y = number / columns * spacing + 2;
  return {x, y, x + kWindow, y + kWindow};
}

// Over the middle of a window: the covariances of value(x, y) with the left image's two gradients,
// with its grey level, and with itself.
template <class Value>
LESTEREO_FORMULA Floats<4> covariances(const Map<const float>& left, const Rect& window,
                                       Value value) {
  const int x0 = window.x0 + (kWindow - kInner) / 2, y0 = window.y0 + (kWindow - kInner) / 2;
  const float first = value(x0, y0);  // sums about it stay small
  Floats<4> sums{}, products{};
  share_out(kInner * kInner, [&](int i) {
    const int x = x0 + i % kInner, y = y0 + i / kInner;
    Floats<4> terms{(left(x + 1, y) - left(x - 1, y)) / 2, (left(x, y + 1) - left(x, y - 1)) / 2,
                    left(x, y) - left(x0, y0), value(x, y) - first};
    repeat<4>(
        [&](int k) { sums.values[k] += terms[k], products.values[k] += terms[k] * terms[3]; });
  });
  repeat<4>([&](int k) {
    sums.values[k] = warp_sum(sums[k]), products.values[k] = warp_sum(products[k]);
  });
  constexpr float kEach = 1.f / (kInner * kInner);
  repeat<4>([&](int k) { products.values[k] = kEach * (products[k] - kEach * sums[k] * sums[3]); });
  return products;
}

// The smoothed gradient along the rows, in 8 bits about 128, with strong edges held back.
PIXEL_KERNEL(row_gradients, Map<const float> grey, Map<Byte> features) {
  set_pixels<2>(features, [&](auto x, int y) {
    float gradient = 0;
    repeat<3>([&](int i) {
      const auto at = [&](int dx) { return grey.nearest(x + dx, y + i - 1); };
      gradient += (i == 1 ? 2 : 1) / 24.f * (at(2) + at(1) - at(-1) - at(-2));
    });
    return Byte(int(128.5f + 127 * gradient / (fabsf(gradient) + 6)));
  });
}

// A row of `costs` holds one window's difference from each place in its own rows of the right view.
PIXEL_KERNEL(window_costs, Map<const Byte> left, Map<const Byte> right, int spacing,
             Map<int> costs) {
  set_pixels(costs, [&](int x, int number) {
    Rect window = lattice_window(number, spacing, left.width);
    const ByteWindow<kWindow, kWindow / 2> own(&left(window.x0, window.y0), 2 * left.width);
    return own.distance(&right(x, window.y0));
  });
}

// Refines each window's best place by Lucas and Kanade's method, with a gain and an offset. Gives
// the centre's x and y in both views. The left x is NaN for a window too plain to be placed, and
// the right x for one that has no clear match. The launch is one row of windows.
WARP_KERNEL(match_windows, Map<const int> costs, Map<const float> left, Map<const float> right,
            int spacing, Map<Floats<4>> matches) {
  constexpr float kMinCorner = 2;  // the smaller eigenvalue of the gradients' covariance
  constexpr float kMaxRatio = 0.75f, kMinCorrelation = 0.8f, kMaxMove = 1.9f;
  set_pixels_by_warp(matches, [&](int number, int) {
    Rect window = lattice_window(number, spacing, left.width);
    const auto moments = [&](auto value) { return covariances(left, window, value); };
    Floats<4> across = moments([&](int x, int y) { return (left(x + 1, y) - left(x - 1, y)) / 2; });
    Floats<4> down = moments([&](int x, int y) { return (left(x, y + 1) - left(x, y - 1)) / 2; });
    const float xx = across[0], xy = across[1], yy = down[1], determinant = xx * yy - xy * xy;
    if (determinant < kMinCorner * (xx + yy) + 1e-3f) return Floats<4>{unknown(), 0, unknown(), 0};

    int lowest = 1 << 30, rival = lowest;  // a key is a cost and its place
    share_out(costs.width, [&](int x) { lowest = lesser(lowest, costs(x, number) << 15 | x); });
    const int place = (lowest = warp_min(lowest)) & 0x7fff;
    share_out(costs.width, [&](int x) {
      rival = lesser(rival, abs(x - place) > 2 ? costs(x, number) : 1 << 30);
    });
    rival = warp_min(rival);
    const float middle = (kWindow - 1) / 2.f, x = window.x0 + middle, y = window.y0 + middle;
    Floats<4> unmatched{x, y, unknown(), 0};
    if ((lowest >> 15) >= kMaxRatio * rival) return unmatched;

    const float power = moments([&](int u, int v) { return left(u, v); })[3];
    float dx = 0, dy = 0, correlation = 0;
    for (int round = 0; round < 4; ++round) {
      const int right_by = place - window.x0 + int(floorf(dx)), down_by = int(floorf(dy));
      const float s = dx - floorf(dx), t = dy - floorf(dy);
      Floats<4> seen = moments([&](int u, int v) {
        const float *upper = &right(u + right_by, v + down_by), *lower = upper + right.width;
        return (1 - t) * (upper[0] + s * (upper[1] - upper[0])) +
               t * (lower[0] + s * (lower[1] - lower[0]));
      });
      const float gain = sqrtf(power / (fabsf(seen[3]) + 1e-3f));
      const float along = gain * seen[0] - across[2], under = gain * seen[1] - down[2];
      dx -= 0.8f * (yy * along - xy * under) / determinant;  // a whole step would overshoot
      dy -= 0.8f * (xx * under - xy * along) / determinant;
      correlation = gain * seen[2] / power;
      if (!(larger_magnitude(dx, dy) < kMaxMove)) return unmatched;
    }
    return correlation < kMinCorrelation ? unmatched : Floats<4>{x, y, place + middle + dx, y + dy};
  });
}
