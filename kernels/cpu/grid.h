// A flow network with one node for each pixel.
#pragma once

#include "views.h"

namespace lestereo::LESTEREO_ISA {

// The nodes of kLanes pixels in a row. Positive excess is an arc from the source, negative excess
// one to the sink.
struct Nodes {
  Floats excess;
  Floats arcs[8];  // the capacity towards each neighbour
};

// Stored as [row][strip]. The source's side of the cut takes the new plane.
struct Grid {
  static constexpr int kFields = sizeof(Nodes) / sizeof(Floats);

  Nodes* data;
  int width, height, strips, neighbours;

  Grid(Scratch& memory, int columns, int rows, int arcs)
      : width(columns), height(rows), strips(whole_vectors(columns) / kLanes), neighbours(arcs) {
    data = reinterpret_cast<Nodes*>(memory.vectors(std::size_t(strips) * height * kFields));
  }
  Nodes* row(int y) const { return data + std::ptrdiff_t(y) * strips; }
  // Field 0 is the excess, and field 1 + k the arc to neighbour k.
  float& at(int field, int x, int y) const {
    return reinterpret_cast<float*>(row(y) + x / kLanes)[field * kLanes + x % kLanes];
  }
};

}  // namespace lestereo::LESTEREO_ISA
