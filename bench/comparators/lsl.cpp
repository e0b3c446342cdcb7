// One iteration of graph cuts with locally shared labels (Taniai et al. 2014).
//
// Pixels, and the cells of two grids, each hold two planes, which their 3 x 3 neighbours may take.
// The costs of all these moves are computed in one batch, and then all are cut. Last, each pixel
// refines its planes and each cell draws new ones.
#include "field.h"

namespace lestereo::LESTEREO_ISA {
namespace {

constexpr int kSides[] = {1, 5, 25}, kHeld = 2;
constexpr int kSlots = 3 * 9 * kHeld;  // the planes that one pixel may take

class Iteration {
 public:
  // `held` is [level][y][x][kHeld], of which only the cells' corners are used.
  Iteration(const Arrays& arrays, Plane* held, uint64_t key)
      : field_(arrays), image_(field_.image), held_(held), key_(key) {}

  void start() {
    for_each_pixel(image_, [&](int x, int y) {
      Random random(key_, x, y, 0);
      Plane* const own = held(0, x, y);
      for (int k = 0; k < kHeld; ++k) own[k] = field_.random_plane(cell(0, x, y), random);
      field_.look_at(x, y), field_.assign(x, y, own[0], field_.pixel_cost(own[0]));
    });
    draw_cell_planes();
  }

  void run(int number) {
    costs_.resize(std::size_t(image_.x1) * image_.y1 * kSlots);
    for_each_pixel(image_, [&](int x, int y) {
      field_.look_at(x, y);
      for_each_shared(x, y,
                      [&](const Plane& plane, float& cost) { cost = field_.pixel_cost(plane); });
    });
    for (int level = 0; level < 3; ++level)
      for (int k = 0; k < kHeld; ++k)
        for (int group = 0; group < 16; ++group) fuse(level, k, group);
    refine(field_.perturbation(number));
    draw_cell_planes();
  }

 private:
  Plane* held(int level, int x, int y) const {
    return held_ + ((std::size_t(level) * image_.y1 + y) * image_.x1 + x) * kHeld;
  }

  Rect cell(int level, int x, int y) const {
    return Rect{x, y, x + kSides[level], y + kSides[level]}.grown(0, image_);
  }

  // Of the k-th plane of the cell at `corner`. A pixel's nine cells differ in their places mod 3.
  float& cost(int x, int y, int level, const Rect& corner, int k) {
    const int place = corner.y0 / kSides[level] % 3 * 3 + corner.x0 / kSides[level] % 3;
    return costs_[(std::size_t(y) * image_.x1 + x) * kSlots + (level * 9 + place) * kHeld + k];
  }

  template <class Visit>
  void for_each_shared(int x, int y, Visit visit) {
    for (int level = 0; level < 3; ++level) {
      for_each_pixel({-1, -1, 2, 2}, [&](int dx, int dy) {
        const int side = kSides[level], u = (x / side + dx) * side, v = (y / side + dy) * side;
        for (int k = 0; k < kHeld && field_.holds(u, v); ++k)
          visit(held(level, u, v)[k], cost(x, y, level, cell(level, u, v), k));
      });
    }
  }

  // One proposal. Its regions do not touch, so its cut is theirs side by side.
  void fuse(int level, int k, int group) {
    const int side = kSides[level];
    for (int y = group / 4 * side; y < image_.y1; y += 4 * side) {
      for (int x = group % 4 * side; x < image_.x1; x += 4 * side) {
        const Rect centre = cell(level, x, y);
        const Patch patch = scratch_.patch(centre.grown(side, image_));
        for_each_pixel(patch.rect, [&](int u, int v) {
          *patch.at(u, v) = std::min(cost(u, v, level, centre, k), 1e9f);
        });
        expansion_.apply(Rule::kCut, held(level, x, y)[k], patch);
      }
    }
  }

  // A pixel keeps its label, and the best other one of its shared planes and their perturbations.
  void refine(const Step& step) {
    std::vector<Plane> refined;
    for_each_pixel(image_, [&](int x, int y) {
      const Plane current = field_.labeling.plane(x, y);
      Plane best = current;
      float least = kRefused;
      const auto weigh = [&](const Plane& plane, float energy) {
        for (int k = 0; k < field_.labeling.neighbours() && energy < least; ++k)
          if (const int u = x + step_x(k), v = y + step_y(k); field_.holds(u, v))
            energy += field_.pair_cost(x, y, k, plane, field_.labeling.plane(u, v));
        if (energy < least && !(plane == current)) best = plane, least = energy;
      };
      Random random(key_, x, y, 1);
      field_.look_at(x, y);
      for_each_shared(x, y, [&](const Plane& plane, float cost) {
        const Plane moved = perturb_plane(plane, x, y, field_.labeling.range, step, random);
        weigh(plane, cost), weigh(moved, field_.pixel_cost(moved));
      });
      refined.insert(refined.end(), {current, best});
    });
    std::copy(refined.begin(), refined.end(), held_);
  }

  void draw_cell_planes() {
    for (int level = 1; level < 3; ++level) {
      for_each_pixel(image_, [&](int x, int y) {
        if (x % kSides[level] || y % kSides[level]) return;
        Random random(key_, x, y, 1 + level);
        for (int k = 0; k < kHeld; ++k)
          held(level, x, y)[k] = field_.any_plane(cell(level, x, y), random);
      });
    }
  }

  Field field_;
  Expansion expansion_{field_.labeling};
  const Rect image_;
  Plane* held_;
  uint64_t key_;
  std::vector<float> costs_;
  Scratch scratch_;
};

}  // namespace

extern "C" void lsl_start(const Arrays* arrays, uint64_t key, Plane* held) {
  Iteration(*arrays, held, key).start();
}

extern "C" void lsl_iterate(const Arrays* arrays, uint64_t key, Plane* held, int number) {
  Iteration(*arrays, held, key).run(number);
}

}  // namespace lestereo::LESTEREO_ISA
