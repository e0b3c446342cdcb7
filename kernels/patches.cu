// Finds the smooth patches of a disparity map that are large enough: the twin of `in_patches` in
// lestereo_gpu/model/maps.py.
//
// Each pixel points to an earlier one of its patch, and a patch's first pixel to itself. Threads
// race to shorten those chains, but no order changes which pixels belong together.
#include "device/map.cuh"

namespace lestereo {

constexpr int kOutside = 0x40000000;

LESTEREO_FORMULA bool are_joined(const Map<const int>& steps, int x, int y, int u, int v) {
  return steps.holds(x, y) && steps.holds(u, v) && steps(x, y) != kOutside &&
         abs(steps(x, y) - steps(u, v)) <= 4;
}

LESTEREO_FORMULA int first_of(volatile int* earlier, int pixel) {
  for (int next = earlier[pixel]; next != pixel;) {
    const int further = earlier[next];
    if (further != next) earlier[pixel] = further;
    pixel = next, next = further;
  }
  return pixel;
}

LESTEREO_FORMULA void unite(int* earlier, int one, int other) {
  while ((one = first_of(earlier, one)) != (other = first_of(earlier, other))) {
    const int later = max(one, other);
    if (atomicCAS(earlier + later, later, min(one, other)) == later) return;
  }
}

}  // namespace lestereo

using namespace lestereo;

// Disparities in quarters of `unit`, for the pixels with at least that margin and no open period.
PIXEL_KERNEL patch_steps(Map<const float> disparity, float unit, Map<const float> margin,
                         float least, Map<const float> period, Map<int> steps) {
  draw(steps, [&](int x, int y) {
    const bool counts = margin(x, y) >= least && (!period || period(x, y) == period(x, y));
    return counts ? int(floorf(disparity(x, y) / unit * 4)) : kOutside;
  });
}

// Within a warp's 32 pixels, each points to the start of its run.
PIXEL_KERNEL begin_patches(Map<const int> steps, Map<int> earlier, Map<int> sizes) {
  const auto [x, y] = own_pixel();
  const unsigned starts = __ballot_sync(kAllLanes, !are_joined(steps, x, y, x - 1, y)) | 1;
  if (!steps.holds(x, y)) return;
  earlier(x, y) = y * steps.width + x - __clz(starts << (kWarp - 1 - x % kWarp));
  sizes(x, y) = 0;
}

PIXEL_KERNEL join_patches(Map<const int> steps, Map<int> earlier) {
  at_own_pixel(steps, [&](int x, int y) {
    const int pixel = y * steps.width + x;
    const bool left = are_joined(steps, x, y, x - 1, y);
    if (left && x % kWarp == 0) unite(earlier.data, pixel, pixel - 1);
    const bool is_implied = left && are_joined(steps, x - 1, y, x - 1, y - 1) &&
                            are_joined(steps, x - 1, y - 1, x, y - 1);
    if (are_joined(steps, x, y, x, y - 1) && !is_implied)
      unite(earlier.data, pixel, pixel - steps.width);
  });
}

// Counting stops above `smallest`, or a large patch's pixels would all queue at one word.
PIXEL_KERNEL count_patches(int smallest, Map<int> earlier, Map<int> sizes) {
  at_own_pixel(earlier, [&](int x, int y) {
    int* const size = sizes.data + first_of(earlier.data, y * earlier.width + x);
    if (*static_cast<volatile int*>(size) <= smallest) atomicAdd(size, 1);
  });
}

PIXEL_KERNEL large_patches(Map<const int> steps, Map<const int> sizes, int smallest,
                           Map<int> earlier, Map<bool> large) {
  draw(large, [&](int x, int y) {
    return steps(x, y) != kOutside &&
           sizes.data[first_of(earlier.data, y * steps.width + x)] > smallest;
  });
}
