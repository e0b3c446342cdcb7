// Fusion moves over RANSAC planes (Olsson et al. 2013): a proposal, and the binary energy of
// choosing between it and the labels. A library solves that.
#include "field.h"

namespace lestereo::LESTEREO_ISA {
namespace {

struct Label {
  Plane plane;
  float cost;
};

}  // namespace

// Gives `tile` the plane that RANSAC finds in the part `sample` of a disparity map. Pixels that
// refuse it are offered their own label.
extern "C" void fusion_propose(const Arrays* arrays, uint64_t key, const float* disparity,
                               const Rect* samples, const Rect* tiles, int count, float* out) {
  Field field(*arrays);
  Label* const proposal = reinterpret_cast<Label*>(out);
  const int width = field.image.x1;
  for (int i = 0; i < count; ++i) {
    Random random(key, 0, 0, i);
    const CellPoints points(samples[i], [&](int x, int y) { return disparity[y * width + x]; });
    const Plane plane = ransac(points, samples[i], random);
    const Patch costs = is_usable(plane) ? field.unary.costs(plane, tiles[i]) : Patch{};
    for_each_pixel(tiles[i], [&](int x, int y) {
      proposal[y * width + x] = field.allows(plane, x, y)
                                    ? Label{plane, *costs.at(x, y)}
                                    : Label{field.labeling.plane(x, y), field.held_cost(x, y)};
    });
  }
}

// With 1 for the proposal, the energy is the sum of `rises` times a pixel's choice, and of
// `couplings` times the product of two. The latter are [neighbour / 2][y][x], and 0 off the image.
extern "C" void fusion_terms(const Arrays* arrays, uint64_t, const float* offered, double* rises,
                             double* couplings) {
  const Field field(*arrays);
  const Label* const proposal = reinterpret_cast<const Label*>(offered);
  const int width = field.image.x1, pixels = width * field.image.y1;
  for_each_pixel(field.image, [&](int x, int y) {
    const int here = y * width + x;
    rises[here] += proposal[here].cost - field.held_cost(x, y);
    for (int k = 0; k < field.labeling.neighbours(); k += 2) {
      const int u = x + step_x(k), v = y + step_y(k), there = v * width + u;
      if (!field.holds(u, v)) continue;
      const Plane own[] = {field.labeling.plane(x, y), proposal[here].plane},
                  other[] = {field.labeling.plane(u, v), proposal[there].plane};
      const auto cost = [&](int i, int j) -> double {
        return field.pair_cost(x, y, k, own[i], other[j]);
      };
      rises[here] += cost(1, 0) - cost(0, 0), rises[there] += cost(0, 1) - cost(0, 0);
      couplings[k / 2 * pixels + here] = (cost(1, 1) - cost(1, 0)) - (cost(0, 1) - cost(0, 0));
    }
  });
}

}  // namespace lestereo::LESTEREO_ISA
