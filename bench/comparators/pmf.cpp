// The PatchMatch filter (Lu et al. 2013): PatchMatch over superpixels. A plane's costs are filtered
// once over a superpixel's box, and each of its pixels keeps the cheapest plane that it has seen.
#include "field.h"

namespace lestereo::LESTEREO_ISA {
namespace {

struct Pixel {
  int x, y;
};

struct Superpixel {
  Rect box{1 << 30, 1 << 30, 0, 0};
  std::vector<Pixel> pixels;
  std::vector<int> neighbours;

  Pixel any(Random& random) const { return pixels[random.below(int(pixels.size()))]; }
};

// `owners` numbers them from 0, without gaps.
std::vector<Superpixel> superpixels(const Field& field, const int32_t* owners) {
  const int width = field.image.x1;
  std::vector<Superpixel> all(1 + *std::max_element(owners, owners + width * field.image.y1));
  for_each_pixel(field.image, [&](int x, int y) {
    const int owner = owners[y * width + x];
    auto& [box, pixels, neighbours] = all[owner];
    box = {std::min(box.x0, x), std::min(box.y0, y), std::max(box.x1, x + 1), y + 1};
    pixels.push_back({x, y});
    for (int k = 0; k < 4; ++k) {
      const int u = x + step_x(k), v = y + step_y(k);
      const int other = field.holds(u, v) ? owners[v * width + u] : owner;
      if (other != owner && !std::count(neighbours.begin(), neighbours.end(), other))
        neighbours.push_back(other);
    }
  });
  return all;
}

}  // namespace

extern "C" void pmf_start(const Arrays* arrays, uint64_t key, const int32_t* owners) {
  Field field(*arrays);
  for (const Superpixel& one : superpixels(field, owners)) {
    Random random(key, one.pixels[0].x, one.pixels[0].y, 0);
    const Plane plane = field.random_plane(one.box, random);
    const Patch costs = field.unary.costs(plane, one.box);
    for (const auto [x, y] : one.pixels) field.assign(x, y, plane, *costs.at(x, y));
  }
}

extern "C" void pmf_pass(const Arrays* arrays, uint64_t key, const int32_t* owners, int backwards) {
  Field field(*arrays);
  const std::vector<Superpixel> all = superpixels(field, owners);
  for (std::size_t turn = 0; turn < all.size(); ++turn) {
    const Superpixel& own = all[backwards ? all.size() - 1 - turn : turn];
    std::vector<Plane> tried;
    const auto attempt = [&](const Plane& plane) {
      if (!is_usable(plane) || std::count(tried.begin(), tried.end(), plane)) return;
      tried.push_back(plane);
      if (!field.labeling.could_change(plane, own.box)) return;
      const Patch costs = field.unary.costs(plane, own.box);
      for (const auto [x, y] : own.pixels)
        if (*costs.at(x, y) < field.held_cost(x, y) && field.allows(plane, x, y))
          field.assign(x, y, plane, *costs.at(x, y));
    };
    Random random(key, own.pixels[0].x, own.pixels[0].y, 0);
    for (const int neighbour : own.neighbours) {
      const Pixel donor = all[neighbour].any(random);
      attempt(field.labeling.plane(donor.x, donor.y));
    }
    const Pixel pivot = own.any(random);
    field.search(
        pivot.x, pivot.y, random, [&] { return field.labeling.plane(pivot.x, pivot.y); }, attempt);
  }
}

}  // namespace lestereo::LESTEREO_ISA
