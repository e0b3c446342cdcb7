// The Python module. It is built once for each instruction level, so that no code compiled for a
// wide one can be linked into a narrower one.
#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "arrays.h"
#include "fill.h"
#include "guide_statistics.h"
#include "requests.h"
#include "rough_match.h"
#include "soft_rank.h"
#include "visit.h"
#include "weighted_median.h"

namespace lestereo::LESTEREO_LEVEL {
namespace {

using namespace nb::literals;
using Corners = std::array<int, 4>;
using Coefficients = std::array<float, 3>;
using Unlocked = nb::call_guard<nb::gil_scoped_release>;

// Arrays that outlive the call must not be converted copies.
#define BORROWED(name) nb::arg(name).noconvert()

Plane to_plane(const Coefficients& coefficients) {
  const Plane plane{coefficients[0], coefficients[1], coefficients[2]};
  require(is_usable(plane), "the plane is too steep or not finite");
  return plane;
}

std::vector<std::string> supported_levels() {
  std::vector<std::string> levels{"baseline"};
#ifdef __x86_64__
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma") ||
      !__builtin_cpu_supports("bmi2"))
    return levels;
  levels.push_back("avx2");
  if (__builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl"))
    levels.push_back("avx512");
#endif
  return levels;
}

template <class T>
void require_tiles(const Array<T, 5>& statistics, const Rect& image, int rows, int columns) {
  require(rows > 0 && columns > 0, "a tile is empty");
  const int shape[] = {(image.y1 + rows - 1) / rows, (image.x1 + columns - 1) / columns,
                       kStatistics, rows, columns};
  for (int axis = 0; axis < 5; ++axis)
    require(int(statistics.shape(axis)) == shape[axis], "the statistics have the wrong shape");
}

void bind_unary(nb::module_& module) {
  module.def(
      "guide_statistics",
      [](Array<const float, 3> guide, int width, int height, int radius, double epsilon,
         Array<float, 5> out) {
        const Rect image{0, 0, width, height};
        const int rows = int(out.shape(3)), columns = int(out.shape(4));
        require_tiles(out, image, rows, columns);
        const auto view = image_view(guide, image, 3, 3);
        nb::gil_scoped_release unlocked;
        guide_statistics(view, image, radius, epsilon, rows, columns, out.data());
      },
      "guide"_a, "width"_a, "height"_a, "radius"_a, "epsilon"_a, BORROWED("out"));

  nb::class_<Unary>(module, "Unary")
      .def("__init__", [](Unary* self, int width, int height,
                          int radius) { new (self) Unary({0, 0, width, height}, radius); })
      .def(
          "use_features",
          [](Unary& self, Array<const int32_t, 3> own, Array<const int32_t, 3> other,
             std::array<float, 2> weights, std::array<int, 2> caps) {
            const auto view = image_view(own, self.image, FeatureCost::kPairs, FeatureCost::kPairs);
            self.features.emplace(view, image_view(other, self.image, view.channels, view.channels),
                                  self.image.x1, weights.data(), caps.data());
          },
          BORROWED("own"), BORROWED("other"), "weights"_a, "caps"_a, nb::keep_alive<1, 2>(),
          nb::keep_alive<1, 3>())
      .def(
          "use_volume",
          [](Unary& self, Array<const float, 3> volume, int first, int direction, bool borrowed,
             float cap) {
            const int layers = int(volume.shape(0)), width = self.image.x1;
            require(int(volume.shape(1)) == self.image.y1 && int(volume.shape(2)) == width,
                    "the volume has the wrong shape");
            require(layers > 0 && std::abs(first) < width &&
                        std::abs(first + direction * (layers - 1)) < width,
                    "a layer of the volume is wholly out of view");
            self.volume = VolumeCost{volume.data(), layers,    self.image.y1, width,
                                     first,         direction, borrowed,      cap};
          },
          BORROWED("volume"), "first"_a, "direction"_a, "borrowed"_a, "cap"_a,
          nb::keep_alive<1, 2>())
      .def(
          "use_guided_filter",
          [](Unary& self, Array<const float, 3> guide, Array<const float, 5> statistics) {
            require_tiles(statistics, self.image, kBandRows, 4);
            require(std::uintptr_t(statistics.data()) % sizeof(Floats) == 0,
                    "the statistics are not aligned");
            self.guided.emplace(image_view(guide, self.image, 3, 3), statistics.data(), self.image,
                                self.radius);
          },
          BORROWED("guide"), BORROWED("statistics"), nb::keep_alive<1, 2>(), nb::keep_alive<1, 3>())
      .def(
          "use_bilateral_filter",
          [](Unary& self, Array<const float, 3> guide, float falloff) {
            self.bilateral.emplace(image_view(guide, self.image, 3, 3), self.image, 2 * self.radius,
                                   falloff);
          },
          BORROWED("guide"), "falloff"_a, nb::keep_alive<1, 2>())
      .def("raw_costs",
           [](Unary& self, Coefficients plane, Corners region) {
             return to_array(self.raw_costs(to_plane(plane), rect_in(self.image, region)));
           })
      .def("costs", [](Unary& self, Coefficients plane, Corners region) {
        return to_array(self.costs(to_plane(plane), rect_in(self.image, region)));
      });
}

// Hands a graph to Python as [field][y][x]: the excess, then the arcs. Takes back a mask.
bool solve_in_python(const nb::callable& solver, const Grid& grid) {
  nb::gil_scoped_acquire locked;
  Result graph = new_array(
      {std::size_t(1 + grid.neighbours), std::size_t(grid.height), std::size_t(grid.width)});
  float* to = graph.data();
  for (int field = 0; field <= grid.neighbours; ++field)
    for (int y = 0; y < grid.height; ++y)
      for (int x = 0; x < grid.width; ++x) *to++ = grid.at(field, x, y);
  const auto mask = nb::cast<Array<const bool, 2>>(solver(graph));
  require(int(mask.shape(0)) == grid.height && int(mask.shape(1)) == grid.width,
          "the solver's mask has the wrong shape");
  for (int y = 0; y < grid.height; ++y)
    for (int x = 0; x < grid.width; ++x) grid.at(0, x, y) = mask(y, x);
  return true;
}

// Our solver on a graph in that layout. Positive entries of the result are the source's side.
Result solve_graph(Array<const float, 3> graph) {
  thread_local Scratch memory;
  thread_local GridMaxflow maxflow;
  require((graph.shape(0) == 5 || graph.shape(0) == 9) && graph.size() > 0,
          "a graph has 4 or 8 arcs a node");
  const Grid grid(memory, int(graph.shape(2)), int(graph.shape(1)), int(graph.shape(0)) - 1);
  std::fill(grid.data, grid.row(grid.height), Nodes{});
  for (int field = 0; field <= grid.neighbours; ++field) {
    // Arcs that leave the grid carry nothing.
    const int dx = field ? kStepX[field - 1] : 0, dy = field ? kStepY[field - 1] : 0;
    for (int y = dy < 0; y < grid.height - (dy > 0); ++y) {
      for (int x = 0; x < grid.width; x += kLanes)
        std::copy_n(&graph(field, y, x), std::min(kLanes, grid.width - x), &grid.at(field, x, y));
      if (dx) grid.at(field, dx < 0 ? 0 : grid.width - 1, y) = 0;
    }
  }
  const bool any = grid.neighbours == 8 ? maxflow.solve<8>(grid) : maxflow.solve<4>(grid);
  Result side = new_array({graph.shape(1), graph.shape(2)});
  float* to = side.data();
  for (int y = 0; y < grid.height; ++y)
    for (int x = 0; x < grid.width; ++x) *to++ = any ? grid.at(0, x, y) : 0;
  return side;
}

CellQueue cell_queue(const Array<int32_t, 1>& stop, const Array<int32_t, 1>& turn,
                     const Array<const int32_t, 2>& corners, std::size_t count) {
  require(
      stop.size() == 1 && turn.size() == 1 && corners.shape(0) >= count && corners.shape(1) == 2,
      "the cell queue has the wrong shape");
  return {stop.data(), turn.data(), reinterpret_cast<const int32_t (*)[2]>(corners.data()),
          int(count)};
}

void bind_moves(nb::module_& module) {
  module.def("solve_graph", &solve_graph);

  nb::class_<Visit>(module, "Visit")
      .def("__init__", [](Visit* self, int cell_size, int rule, uint64_t key,
                          const std::vector<std::tuple<int, float, float>>& steps) {
        require(cell_size > 0, "a cell is empty");
        new (self) Visit{cell_size, Rule(rule), key, {}};
        for (const auto& [proposer, disparity, normal] : steps)
          self->steps.push_back({Proposer(proposer), disparity, normal});
      });

  nb::class_<Expansion>(module, "Expansion")
      .def(
          "__init__",
          [](Expansion* self, Array<float, 3> labels, Array<const float, 3> weights,
             std::optional<Array<const float, 3>> rough, std::array<int, 2> shape,
             std::array<float, 2> span, float margin, float truncation) {
            const Rect image{0, 0, shape[1], shape[0]};
            require(weights.shape(2) == labels.shape(2), "the arrays are padded differently");
            require(weights.shape(1) != 3, "a pixel has 4 or 8 neighbours");
            new (self) Expansion({image_view(labels, image, 4, 4),
                                  image_view(weights, image, 2, 4),
                                  rough ? image_view(*rough, image, 1, 1) : Image<const float>{},
                                  image,
                                  {span[0], span[1], margin},
                                  truncation});
          },
          BORROWED("labels"), BORROWED("weights"), BORROWED("rough").none(), "shape"_a, "span"_a,
          "margin"_a, "truncation"_a, nb::keep_alive<1, 2>(), nb::keep_alive<1, 3>(),
          nb::keep_alive<1, 4>())
      .def("use_solver",
           [](Expansion& self, nb::callable solver) {
             self.other_solver = [solver](const Grid& grid) {
               return solve_in_python(solver, grid);
             };
           })
      .def(
          "energy", [](const Expansion& self) { return self.labeling.energy(); }, Unlocked())
      .def(
          "visit_cells",
          [](Expansion& self, Unary& unary, const Visit& visit, Array<int32_t, 1> stop,
             Array<int32_t, 1> turn, Array<const int32_t, 2> corners, Array<int32_t, 1> places,
             std::size_t count, int runs, int run_length, int tasks) {
            const Rect image = self.labeling.image;
            const PendingCells pending{places.data(), (image.x1 - 1) / visit.cell_size + 1,
                                       (image.y1 - 1) / visit.cell_size + 1};
            require(places.size() >= std::size_t(pending.columns) * pending.rows,
                    "a cell has no place");
            require(runs >= 0 && run_length > 0, "a run of cells is empty");
            CellQueue queue = cell_queue(stop, turn, corners, count);
            queue.runs = runs, queue.run_length = run_length;
            nb::gil_scoped_release unlocked;
            visit_cells(self, unary, visit, queue, tasks, pending);
          },
          "unary"_a, "visit"_a, BORROWED("stop"), BORROWED("turn"), "corners"_a, BORROWED("places"),
          "count"_a, "runs"_a, "run_length"_a, "tasks"_a)
      .def(
          "advance_cells",
          [](Expansion& self, const Visit& visit, Array<int32_t, 1> stop, Array<int32_t, 1> turn,
             Array<const int32_t, 2> corners, Array<int32_t, 2> progress,
             Array<int32_t, 2> requests, Array<float, 1> costs, std::size_t count,
             std::size_t depth, std::size_t pitch) {
            const CellQueue queue = cell_queue(stop, turn, corners, count);
            require(progress.nbytes() >= count * sizeof(Progress) &&
                        requests.nbytes() >= count * depth * sizeof(Request) &&
                        costs.size() >= count * depth * pitch + kLanes,
                    "the batch's buffers are too small");
            nb::gil_scoped_release unlocked;
            advance_cells(self, visit, queue, reinterpret_cast<Progress*>(progress.data()),
                          reinterpret_cast<Request*>(requests.data()), int(depth), costs.data(),
                          std::ptrdiff_t(pitch));
          },
          "visit"_a, BORROWED("stop"), BORROWED("turn"), "corners"_a, BORROWED("progress"),
          BORROWED("requests"), BORROWED("costs"), "count"_a, "depth"_a, "pitch"_a);
  module.def(
      "gather_moves",
      [](Array<int32_t, 2> requests, std::size_t count, Array<int32_t, 2> moves) {
        require(std::min(requests.nbytes(), moves.nbytes()) >= count * sizeof(Request),
                "the batch's buffers are too small");
        return gather_moves(reinterpret_cast<Request*>(requests.data()), count,
                            reinterpret_cast<Request*>(moves.data()));
      },
      BORROWED("requests"), "count"_a, BORROWED("moves"));
}

// The weighted median plane at each of `pixels`, given as (x, y).
Result weighted_median(Array<const float, 3> labels, Array<const float, 3> guide, int width,
                       int height, int reach, float falloff, Array<const int32_t, 2> pixels) {
  const Rect image{0, 0, width, height};
  WeightedMedian median(image_view(labels, image, 3, 4), image_view(guide, image, 3, 3), image,
                        reach, falloff);
  Result planes = new_array({pixels.shape(0), 3});
  Plane* out = reinterpret_cast<Plane*>(planes.data());
  {
    nb::gil_scoped_release unlocked;
    for (std::size_t i = 0; i < pixels.shape(0); ++i)
      out[i] = median.at(pixels(i, 0), pixels(i, 1));
  }
  return planes;
}

// In place: it reads only the planes of valid pixels, and writes only the others.
void fill(Array<float, 3> planes, Array<const bool, 2> valid, Array<const float, 3> colours,
          Array<const float, 2> other, int nearer, float low, float high) {
  const std::size_t pixels = valid.size();
  require(planes.size() == 3 * pixels && colours.size() == 3 * pixels && other.size() == pixels,
          "the arrays differ in size");
  Plane* const data = reinterpret_cast<Plane*>(planes.data());
  nb::gil_scoped_release unlocked;
  const int width = int(valid.shape(1)), height = int(valid.shape(0));
  Fill{data, valid.data(), colours.data(), other.data(), width, height, nearer, low, high}.write(
      data);
}

Result ranks(Array<const float, 2> levels, int reach, float noise_power) {
  require(levels.size() > 0 && reach > 0, "the image or the window is empty");
  Result found = new_array({levels.shape(0), levels.shape(1)});
  {
    nb::gil_scoped_release unlocked;
    soft_rank(levels.data(), int(levels.shape(1)), int(levels.shape(0)), reach, noise_power,
              found.data());
  }
  return found;
}

// The disparities and their margins, as one 2 x H x W array.
Result rough_match(Array<const float, 2> own, Array<const float, 2> other,
                   Array<const bool, 2> own_present, Array<const bool, 2> other_present, int first,
                   int count, bool light, int step, int jump, int step_edge, int jump_edge,
                   std::optional<Array<const uint8_t, 3>> extra) {
  require(own.size() > 0 && own.shape(0) == other.shape(0) && own.shape(1) == other.shape(1),
          "the images differ in size");
  require(own_present.size() == own.size() && other_present.size() == own.size(),
          "a mask has the wrong size");
  require(count > 0 && count < 32000 && step >= 0 && step <= jump && jump <= 1000 &&
              step_edge >= 0 && jump_edge >= 0,
          "the range or a penalty is out of bounds");
  require(!extra || extra->size() == own.size() * count, "the extra costs have the wrong shape");
  Result found = new_array({2, own.shape(0), own.shape(1)});
  RoughMatch matcher({own.data(), own_present.data()}, {other.data(), other_present.data()},
                     extra ? extra->data() : nullptr, int(own.shape(1)), int(own.shape(0)), first,
                     count, {step, jump, step_edge, jump_edge});
  // NumPy asks for huge pages, which take a fraction of the time to map.
  const auto memory = nb::cast<Array<uint8_t, 1>>(
      nb::module_::import_("numpy").attr("empty")(matcher.memory_bytes(), "u1"));
  {
    nb::gil_scoped_release unlocked;
    const auto match = light ? &RoughMatch::match<4, 2> : &RoughMatch::match<8, 3>;
    (matcher.*match)(memory.data(), found.data(), found.data() + own.size());
  }
  return found;
}

}  // namespace
}  // namespace lestereo::LESTEREO_LEVEL

#define LESTEREO_MODULE(name) NB_MODULE(name, module)

LESTEREO_MODULE(LESTEREO_LEVEL) {
  using namespace lestereo::LESTEREO_LEVEL;
  module.attr("TILE") = std::tuple(kBandRows, 4);
  module.attr("PADDING") = kPadding;
  module.def("supported_levels", &supported_levels);
  module.def("fill", &fill, BORROWED("planes"), "valid"_a, "colours"_a, "other"_a, "nearer"_a,
             "low"_a, "high"_a);
  module.def("soft_rank", &ranks);
  module.def("weighted_median", &weighted_median);
  module.def("rough_match", &rough_match, "own"_a, "other"_a, "own_present"_a, "other_present"_a,
             "first"_a, "count"_a, "light"_a, "step"_a, "jump"_a, "step_edge"_a, "jump_edge"_a,
             "extra"_a = nb::none());
  bind_unary(module);
  bind_moves(module);
}
