// The minimum cuts of a batch of moves, a block to each.
//
// A small graph is copied to shared memory. A larger one stays in global memory, with its marks in
// shared memory if they fit. A launch stops at a limit of work, and the next goes on from the
// graph that it leaves. The last launch's limit is the cut's bound.
#include "device/maxflow.cuh"

using namespace lestereo;

enum class Shared { kNothing, kMarks, kGraph };

struct CutMemory {
  int* tails;  // of each move's work queue
  Shared shared;
  int head;  // of the work queue's lists
};

struct Limits {
  unsigned of_launch, of_cut;
};

template <class T>
LESTEREO_FORMULA void copy(const T* __restrict__ source, int count, T* __restrict__ target) {
#pragma unroll 4
  for (int i = threadIdx.x; i < count; i += blockDim.x) target[i] = source[i];
}

// Shared memory holds the work queue, and then arcs, balances and marks, as kept.
// The marks have a row and a node to spare at either end.
template <int Neighbours, Shared Kept>
LESTEREO_FORMULA void cut(const Rect& region, const Graphs& graphs, const CutMemory& memory,
                          const Limits& limits) {
  const int stride = node_stride(region, Neighbours), nodes = stride * region.height();
  const WorkQueue<Neighbours> queue(shared_memory<int>(), memory.head,
                                    memory.tails + blockIdx.x * graphs.pitch * Neighbours);
  Mark* const after_queue = shared_memory<Mark>() + Neighbours * (1 + memory.head);
  Arcs<Neighbours>* arcs = graphs.arcs<Neighbours>();
  float* balances = graphs.balances();
  Mark* marks = Kept == Shared::kNothing ? graphs.marks() : after_queue;
  if constexpr (Kept == Shared::kGraph) {
    arcs = reinterpret_cast<Arcs<Neighbours>*>(marks);
    balances = reinterpret_cast<float*>(arcs + nodes);
    marks = reinterpret_cast<Mark*>(balances + nodes);
    copy(graphs.arcs<Neighbours>(), nodes, arcs), copy(graphs.balances(), nodes, balances);
  }
  // A search starts with each thread at the marks that it has copied.
  if (Kept != Shared::kNothing) copy(graphs.marks(), nodes, marks += stride + 1);

  Maxflow<Neighbours> flow{{marks, stride, nodes}, arcs, balances, queue, graphs.progress().work};
  const Stage stage = flow.solve(limits.of_launch, limits.of_cut);
  if (Kept != Shared::kNothing) copy(marks, nodes, graphs.marks());
  if (threadIdx.x == 0) graphs.progress() = {stage, flow.work};
}

template <int Neighbours>
LESTEREO_FORMULA void cut(const Rect& region, const Graphs& graphs, const CutMemory& memory,
                          const Limits& limits) {
  switch (memory.shared) {
    case Shared::kNothing: return cut<Neighbours, Shared::kNothing>(region, graphs, memory, limits);
    case Shared::kMarks: return cut<Neighbours, Shared::kMarks>(region, graphs, memory, limits);
    case Shared::kGraph: return cut<Neighbours, Shared::kGraph>(region, graphs, memory, limits);
  }
}

extern "C" __global__ void __launch_bounds__(768, 1)
    min_cut(const Move* moves, const Graphs graphs, const CutMemory memory, int neighbours,
            const Limits limits) {
  if (const auto [stage, work] = graphs.progress();
      stage != Stage::kCutting || work > limits.of_launch)
    return;
  const Rect region = moves[blockIdx.x].region;
  neighbours == 4 ? cut<4>(region, graphs, memory, limits) : cut<8>(region, graphs, memory, limits);
}
