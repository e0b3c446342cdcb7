// Finds where an image repeats itself along its rows. The image is the size of the thumbnail.
#include "../common/byte_window.h"
#include "../common/warp.h"

using namespace lestereo;

// A cell of 8 x 8 pixels is judged by a window that is much wider than high, since the period of a
// receding floor changes from row to row.
constexpr int kPatternCell = 8, kPatternWindow = 48, kPatternRows = 4;

LESTEREO_FORMULA int window_start(int cell, int width) {
  return clamped(kPatternCell * cell + (kPatternCell - kPatternWindow) / 2, 0,
                 width - kPatternWindow);
}
LESTEREO_FORMULA int window_row(int cell, int row) { return kPatternCell * cell + 2 * row + 1; }

// Shifts each cell's window to the right, until it has been unlike itself and is alike again. Gives
// that shift, the mean difference there, and the highest one before it. The period is 0 for none.
PIXEL_KERNEL(find_periods, Map<const Byte> features, int longest, float max_ratio,
             Map<Floats<3>> periods) {
  constexpr float kMinContrast = 16;
  set_pixels(periods, [&](int x, int y) {
    const int left = window_start(x, features.width);
    const Byte* const corner = &features(left, window_row(y, 0));
    const ByteWindow<kPatternWindow, kPatternRows> window(corner, 2 * features.width);
    float before = 0, here = 0, peak = 0;
    for (int shift = 1; shift <= longest && left + shift + kPatternWindow <= features.width;
         ++shift) {
      const float after = float(window.distance(corner + shift)) / (kPatternRows * kPatternWindow);
      const float lowest = here - fabsf(before - after) / 2;  // the tip of a V through the three
      if (here <= lesser(before, after) && peak > kMinContrast && lowest < max_ratio * peak) {
        const float offset = (before - after) / greater(2 * (greater(before, after) - here), 1.f);
        return Floats<3>{shift - 1 + offset, lowest, peak};
      }
      before = here, here = after, peak = greater(peak, before);
    }
    return Floats<3>{};
  });
}

// The mean difference between each cell's window and its match. The disparities may be of another
// size, and count that image's pixels.
WARP_KERNEL(match_differences, Map<const Byte> left, Map<const Byte> right,
            Map<const float> disparity, Map<const Floats<3>> periods, Map<float> differences) {
  const float scale = float(left.width) / disparity.width;
  set_pixels_by_warp(differences, [&](int x, int y) {
    if (!(periods(x, y)[0] > 0)) return 0.f;
    float total = 0;
    share_out(kPatternRows * kPatternWindow, [&](int i) {
      const int u = window_start(x, left.width) + i % kPatternWindow;
      const int v = window_row(y, i / kPatternWindow);
      const float match = u - scale * disparity.under(left, u, v), whole = floorf(match);
      const float before = right.nearest(int(whole), v), after = right.nearest(int(whole) + 1, v);
      total += fabsf(before + (match - whole) * (after - before) - left(u, v));
    });
    return warp_sum(total) / (kPatternRows * kPatternWindow);
  });
}
