// Runs the shared formulas on the device, a thread for each case, with the plainest of loops.
#include "../../../kernels/formulas/pairs.h"
#include "../../../kernels/formulas/proposals.h"

using namespace lestereo;

constexpr int kSide = 12;  // of the image, which is one cell

struct Points {
  const Plane* planes;

  __device__ int count() const { return kSide * kSide; }
  __device__ Point operator[](int i) const {
    const float x = float(i % kSide), y = float(i / kSide);
    return {x, y, planes[i].at(x, y)};
  }
  __device__ float inliers(const Plane& plane) const { return moments(plane).n; }
  __device__ Moments moments(const Plane& plane) const {
    Moments s{};
    for (int i = 0; i < count(); ++i) {
      const auto [x, y, disparity] = (*this)[i];
      const float d = disparity - plane.at(x, y);
      if (fabsf(d) >= kInlierDistance) continue;
      s.n += 1, s.x += x, s.y += y, s.d += d;
      s.xx += x * x, s.xy += x * y, s.yy += y * y, s.xd += x * d, s.yd += y * d;
    }
    return s;
  }
};

// The rough match is taken to be the labels' own disparities.
struct Labels {
  const Plane* planes;
  Range range;

  __device__ Plane plane(int x, int y) const { return planes[y * kSide + x]; }
  __device__ bool all_have(const Plane&, const Rect&) const { return false; }
  __device__ Points points(const Rect&) const { return {planes}; }
  __device__ Points rough_points(const Rect&) const { return {planes}; }
};

// A proposal; whether pixel (2, 4) allows it; and that pixel's pair with the one to its right.
struct Answer {
  Plane plane;
  float allowed;
  PairWeights<float> pair;
};

extern "C" __global__ void formulas(const Plane* planes, unsigned long long key, Answer* answers) {
  const Labels labels{planes, {-1, 4, 2}};
  const int step = threadIdx.x;
  const Plane plane = propose(labels, {0, 0, kSide, kSide}, {Proposer(step % 5), 1.5f, 0.3f},
                              Random(key, 0, 0, step));
  const auto gap = [&](const Plane& own) {
    const Plane between{own.a - plane.a, own.b - plane.b, own.c - plane.c};
    return PairGap<float>{between.at(2, 4) + between.at(3, 4), between.a};
  };
  const auto pair =
      weigh_pair(1.f, gap(planes[4 * kSide + 2]), gap(planes[4 * kSide + 3]), 0.f, 1.f);
  answers[step] = {plane, float(range_test(labels.range, plane, 2.f).passes(4.f)), pair};
}
