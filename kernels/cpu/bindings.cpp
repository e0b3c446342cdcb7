// The Python module. It is built once for each instruction set, so that no code compiled for a
// wide one can be linked into a narrower one.
#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "arrays.h"
#include "host_cuts.h"
#include "pixel_kernels.h"
#include "sgm.h"
#include "visit.h"
#include "weighted_median.h"

namespace lestereo::LESTEREO_ISA {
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

std::vector<std::string> supported_isas() {
  std::vector<std::string> isas{"baseline"};
#ifdef __x86_64__
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma") ||
      !__builtin_cpu_supports("bmi2"))
    return isas;
  isas.push_back("avx2");
  if (__builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl"))
    isas.push_back("avx512");
#endif
  return isas;
}

void bind_unary(nb::module_& module) {
  nb::class_<Unary>(module, "Unary")
      .def("__init__",
           [](Unary* self, int width, int height, int block, int row_step, int radius) {
             require(block > 0 && !(block & (block - 1)) && row_step > 0 && block % row_step == 0,
                     "a block and its row step must be powers of two");
             new (self) Unary({width, height, block, row_step}, radius);
           })
      .def(
          "use_features",
          [](Unary& self, Array<const int32_t, 3> own, Array<const int32_t, 3> other,
             std::array<float, 2> weights, std::array<int, 2> caps) {
            const Rect image{0, 0, self.blocks.width, self.blocks.height};
            const auto view = image_view(own, image, FeatureCost::kPairs, FeatureCost::kPairs);
            self.features.emplace(view, image_view(other, image, view.channels, view.channels),
                                  image.x1, weights.data(), caps.data());
          },
          BORROWED("own"), BORROWED("other"), "weights"_a, "caps"_a, nb::keep_alive<1, 2>(),
          nb::keep_alive<1, 3>())
      .def(
          "use_volume",
          [](Unary& self, Array<const float, 3> volume, int first, int direction, bool borrowed,
             float cap) {
            const int layers = int(volume.shape(0)), width = self.blocks.width,
                      height = self.blocks.height;
            require(int(volume.shape(1)) == height && int(volume.shape(2)) == width,
                    "the volume has the wrong shape");
            require(layers > 0 && std::abs(first) < width &&
                        std::abs(first + direction * (layers - 1)) < width,
                    "a layer of the volume is wholly out of view");
            self.volume =
                VolumeCost{volume.data(), layers, height, width, first, direction, borrowed, cap};
          },
          BORROWED("volume"), "first"_a, "direction"_a, "borrowed"_a, "cap"_a,
          nb::keep_alive<1, 2>())
      .def(
          "use_guided_filter",
          [](Unary& self, Array<const float, 3> guide, Array<const float, 5> statistics) {
            const int bands = (self.image.y1 - 1) / kBandRows + 1, tiles = (self.image.x1 + 3) / 4;
            require(statistics.size() == std::size_t(bands) * tiles * kStatistics * kLanes,
                    "the statistics have the wrong shape");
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
      .def(
          "write_sgm_costs",
          [](const Unary& self, int first, int count, float scale, float out_of_view, int top,
             int bottom, Array<uint8_t, 4> volumes) {
            const SgmLayers layers{first, count, scale, out_of_view};
            const Rect grid = self.image;
            require(count > 0 && -first < self.blocks.width && first + count <= self.blocks.width,
                    "a layer is wholly out of view");
            require(self.blocks.size == 2 * self.blocks.row_step, "SGM samples two rows a block");
            require(volumes.shape(0) == 2 && int(volumes.shape(1)) == grid.y1 &&
                        int(volumes.shape(2)) == grid.x1 &&
                        int(volumes.shape(3)) == layers.stride() && top >= 0 && bottom <= grid.y1,
                    "the volumes have the wrong shape");
            uint8_t *const left = volumes.data(), *const right = left + volumes.size() / 2;
            nb::gil_scoped_release unlocked;
            if (self.features)
              write_sgm_costs(*self.features, self.blocks, layers, top, bottom, left, right);
            if (self.volume)
              write_sgm_costs(*self.volume, self.blocks, layers, top, bottom, left, right);
          },
          "first"_a, "count"_a, "scale"_a, "out_of_view"_a, "top"_a, "bottom"_a,
          BORROWED("volumes"))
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
    const int dx = field ? step_x(field - 1) : 0, dy = field ? step_y(field - 1) : 0;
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
             std::optional<Array<const float, 3>> targets, std::array<int, 2> shape,
             std::array<float, 2> span, float margin, float truncation) {
            const Rect image{0, 0, shape[1], shape[0]};
            require(weights.shape(2) == labels.shape(2), "the arrays are padded differently");
            require(weights.shape(1) != 3, "a pixel has 4 or 8 neighbours");
            require(!targets || targets->size() == std::size_t(kTargets) * shape[0] * shape[1],
                    "the targets have the wrong shape");
            new (self) Expansion({image_view(labels, image, 4, 4),
                                  image_view(weights, image, 2, 4),
                                  targets ? targets->data() : nullptr,
                                  image,
                                  {span[0], span[1], margin},
                                  truncation});
          },
          BORROWED("labels"), BORROWED("weights"), BORROWED("targets").none(), "shape"_a, "span"_a,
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
             Array<const int32_t, 2> corners, Array<int32_t, 2> progress, Array<int32_t, 2> moves,
             Array<float, 1> costs, std::size_t count, std::size_t depth, std::size_t pitch) {
            const CellQueue queue = cell_queue(stop, turn, corners, count);
            require(progress.nbytes() >= count * sizeof(Progress) &&
                        moves.nbytes() >= count * depth * sizeof(Move) &&
                        costs.size() >= count * depth * pitch + kLanes,
                    "the batch's buffers are too small");
            nb::gil_scoped_release unlocked;
            advance_cells(self, visit, queue, reinterpret_cast<Progress*>(progress.data()),
                          reinterpret_cast<Move*>(moves.data()), int(depth), costs.data(),
                          std::ptrdiff_t(pitch));
          },
          "visit"_a, BORROWED("stop"), BORROWED("turn"), "corners"_a, BORROWED("progress"),
          BORROWED("moves"), BORROWED("costs"), "count"_a, "depth"_a, "pitch"_a);
  module.def(
      "gather_moves",
      [](Array<int32_t, 2> moves, std::size_t count, Array<int32_t, 2> gathered) {
        require(std::min(moves.nbytes(), gathered.nbytes()) >= count * sizeof(Move),
                "the batch's buffers are too small");
        return gather_moves(reinterpret_cast<Move*>(moves.data()), count,
                            reinterpret_cast<Move*>(gathered.data()));
      },
      BORROWED("moves"), "count"_a, BORROWED("gathered"));
}

// Runs a kernel of stages/ on a band of rows.
void run_kernel(const std::string& name, const nb::bytes& arguments, int top, int bottom) {
  const PixelKernel& kernel = pixel_kernels().at(name);
  require(arguments.size() == kernel.bytes, "a kernel's arguments have the wrong size");
  const char* const packed = arguments.c_str();
  nb::gil_scoped_release unlocked;
  own_band = {top, bottom};
  kernel.call(packed);
}

// Copies an H x W x C image of 32-bit words into a padded one, and back if `inward` is false.
void copy_padded(Array<int32_t, 3> plain, Array<int32_t, 3> padded, bool inward) {
  const int channels = int(plain.shape(2));
  const Rect image{0, 0, int(plain.shape(1)), int(plain.shape(0))};
  const Image<int32_t> view = image_view(padded, image, channels, 4);
  nb::gil_scoped_release unlocked;
  const auto copy = [&](auto count) {
    for (int y = 0; y < image.y1; ++y) {
      for (int c = 0; c < count; ++c) {
        int32_t* __restrict const line = view.at(c, 0, y);
        int32_t* __restrict const pixels = &plain(y, 0, c);
        for (int x = 0; inward && x < image.x1; ++x) line[x] = pixels[count * x];
        for (int x = 0; !inward && x < image.x1; ++x) pixels[count * x] = line[x];
      }
    }
  };
  channels == 2   ? copy(std::integral_constant<int, 2>{})
  : channels == 3 ? copy(std::integral_constant<int, 3>{})
                  : copy(channels);
}

// Each block's best layer and its uniqueness, as one H x W x 2 array.
Result sgm(Array<const uint8_t, 3> costs, Array<const float, 2> grey, int count, int paths, int p1,
           int p2, float p1_edge, float p2_edge) {
  require(
      count > 0 && count < 32000 && p1 >= 0 && p1 <= p2 && p2 <= 255 && p1_edge > 0 && p2_edge > 0,
      "the range or a penalty is out of bounds");
  require(grey.size() > 0 && costs.shape(0) == grey.shape(0) && costs.shape(1) == grey.shape(1) &&
              int(costs.shape(2)) == SgmLayers{0, count, 0, 0}.stride(),
          "the costs have the wrong shape");
  Result found = new_array({grey.shape(0), grey.shape(1), 2});
  Sgm matcher(costs.data(), grey.data(), int(grey.shape(1)), int(grey.shape(0)), count,
              {p1, p2, p1_edge, p2_edge});
  // NumPy asks for huge pages, which take a fraction of the time to map.
  const auto memory = nb::cast<Array<uint8_t, 1>>(
      nb::module_::import_("numpy").attr("empty")(matcher.memory_bytes(), "u1"));
  {
    nb::gil_scoped_release unlocked;
    const auto match = paths == 4 ? &Sgm::match<4> : &Sgm::match<8>;
    (matcher.*match)(memory.data(), found.data());
  }
  return found;
}

}  // namespace
}  // namespace lestereo::LESTEREO_ISA

#define LESTEREO_MODULE(name) NB_MODULE(name, module)

LESTEREO_MODULE(LESTEREO_ISA) {
  using namespace lestereo::LESTEREO_ISA;
  module.attr("TILE") = std::tuple(kBandRows, 4);
  module.attr("PADDING") = kPadding;
  module.def("supported_isas", &supported_isas);
  module.def("kernel_parameters",
             [](const std::string& name) { return lestereo::pixel_kernels().at(name).parameters; });
  module.def("run_kernel", &run_kernel);
  module.def("copy_padded", &copy_padded, BORROWED("plain"), BORROWED("padded"), "inward"_a);
  module.def("sgm", &sgm);
  bind_unary(module);
  bind_moves(module);
}
