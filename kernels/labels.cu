// A level's labels on their way in and out, and their energy.
#include "common/map.h"
#include "device/labeling.cuh"

using namespace lestereo;

// The costs are left to the level's first visit.
PIXEL_KERNEL(planes_to_labels, Map<const Plane> planes, Map<Label> labels) {
  set_pixels(labels, [&](int x, int y) { return Label{planes(x, y), 0}; });
}

PIXEL_KERNEL(labels_to_planes, Map<const Label> labels, Map<Plane> planes) {
  set_pixels(planes, [&](int x, int y) { return labels(x, y).plane; });
}

// Equation 2, row by row: a block of one warp sums row blockIdx.x. The host adds the rows up,
// in double precision.
extern "C" __global__ void __launch_bounds__(kWarp, 16)
    row_energies(const Labeling labeling, float* energies) {
  const int y = blockIdx.x;
  float total = 0;
  for (int x = threadIdx.x; x < labeling.width; x += kWarp) {
    auto [own, terms] = labeling.label(labeling.pixel(x, y));
#pragma unroll
    for (int k = 0; k < 8; k += 2) {
      if (k >= labeling.neighbours || !labeling.holds(x + step_x(k), y + step_y(k))) continue;
      const Plane gap = own - labeling.plane(x + step_x(k), y + step_y(k));
      terms += labeling.weight(labeling.pixel(x, y), k, labeling.neighbours) *
               curvature(pair_gap(gap, x, y, k), labeling.truncation);
    }
    total += terms;
  }
  total = warp_sum(total);
  if (threadIdx.x == 0) energies[y] = total;
}
