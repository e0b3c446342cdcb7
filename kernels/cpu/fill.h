// Gives each rejected pixel a plane from the nearest accepted ones in eight directions.
#pragma once

#include <array>

#include "../formulas/fill.h"
#include "views.h"

namespace lestereo::LESTEREO_LEVEL {

// The arrays are plain rows.
struct Fill {
  const Plane* planes;
  const bool* valid;
  const float* colours;  // three to a pixel
  const float* other;    // the other view's disparities, in its own direction
  int width, height;
  int nearer;  // +1 where disparities grow towards the camera, else -1
  float low, high;

  void write(Plane* out) const {
    std::vector<Sources> earlier;
    scan<1>([&](int, int, const Sources& sources) { earlier.push_back(sources); });
    scan<-1>([&](int x, int y, const Sources& sources) {
      if (const int source = choose(x, y, earlier.back(), sources); source >= 0)
        out[y * width + x] = planes[source];
      earlier.pop_back();
    });
  }

 private:
  using Sources = std::array<int, 4>;  // pixels, or -1

  // Down the image or up it, with the sources in the four directions that lie behind.
  template <int Direction, class Visit>
  void scan(Visit visit) const {
    constexpr int kFromX[] = {-1, 0, 1, -Direction};
    constexpr int kFromY[] = {-Direction, -Direction, -Direction, 0};
    std::vector<Sources> before(width), now(width);
    for (int j = 0; j < height; ++j, before.swap(now)) {
      const int y = Direction > 0 ? j : height - 1 - j;
      for (int i = 0; i < width; ++i) {
        const int x = Direction > 0 ? i : width - 1 - i;
        if (valid[y * width + x]) continue;
        for (int k = 0; k < 4; ++k) {
          int source = -1, u = x + kFromX[k], v = y + kFromY[k];
          if (holds(u, v) && !valid[v * width + u]) source = (kFromY[k] ? before : now)[u][k];
          for (int step = 0; step <= kInset && holds(u, v) && valid[v * width + u]; ++step)
            source = v * width + u, u += kFromX[k], v += kFromY[k];
          now[x][k] = source;
        }
        visit(x, y, now[x]);
      }
    }
  }

  bool holds(int x, int y) const { return x >= 0 && x < width && y >= 0 && y < height; }

  // The weighted quantile of the sources' disparities here, from the back.
  int choose(int x, int y, const Sources& first, const Sources& second) const {
    struct Vote {
      float nearness, weight;
      int source;
    } votes[8];
    int count = 0;
    float total = 0;
    for (const Sources* sources : {&first, &second}) {
      for (const int source : *sources) {
        if (source < 0) continue;
        const float disparity = planes[source].at(float(x), float(y));
        const Vote vote{nearer * disparity, weight(x, y, source, disparity), source};
        int place = count++;
        for (; place > 0 && votes[place - 1].nearness > vote.nearness; --place)
          votes[place] = votes[place - 1];
        votes[place] = vote, total += vote.weight;
      }
    }
    float left = kQuantile * total;
    for (int i = 0; i < count; ++i)
      if ((left -= votes[i].weight) <= 0) return votes[i].source;
    return -1;
  }

  float weight(int x, int y, int source, float disparity) const {
    const std::ptrdiff_t pixel = y * width + x;
    float distance = 0;
    for (int c = 0; c < 3; ++c)
      distance += std::abs(colours[3 * pixel + c] - colours[3 * std::ptrdiff_t(source) + c]);
    return Ballot{other, width, nearer, low, high}.weight(x, y, disparity, distance);
  }
};

}  // namespace lestereo::LESTEREO_LEVEL
