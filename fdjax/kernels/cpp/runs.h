// Runs of floats of any length, such as the channels of a pixel.
#pragma once

#include "vectors.h"

namespace fdjax {

// Covers a run exactly with vectors, the widest first. Calls function(first, zeros) for each.
template <int Lanes = kLanes, class Function>
FDJAX_INLINE void in_vectors(Index count, const Function& function, Index first = 0) {
  for (; first + Lanes <= count; first += Lanes) function(first, FloatsOf<Lanes>{});
  if constexpr (Lanes > 1) {
    if (first < count) in_vectors<Lanes / 2>(count, function, first);
  }
}

// A column of vectors in a dense matrix. A sum over it is short enough to stay accurate.
template <class Vector>
struct Tile {
  Index column, begin, end, width;

  // Calls function(place) for each of its vectors.
  template <class Function>
  FDJAX_INLINE void each(const Function& function) const {
    for (Index place = begin; place < end; place += width) function(place);
  }

  FDJAX_INLINE Vector at(const float* data, Index place) const {
    return load<Vector>(data + place);
  }

  // Its part of a row that has an entry for each column.
  FDJAX_INLINE Vector of(const float* row) const { return at(row, column); }
  FDJAX_INLINE void add(Vector vector, float* row) const { store(of(row) + vector, row + column); }
};

// Calls function(tile, a vector of zeros as wide as it) for tiles that cover a matrix.
template <class Function>
FDJAX_INLINE void in_tiles(Index rows, Index width, const Function function) {
  constexpr Index kRows = 32;
  for (Index row = 0; row < rows; row += kRows) {
    const Index end = std::min(row + kRows, rows) * width;
    in_vectors(width, [&](Index column, auto zeros) {
      function(Tile<decltype(zeros)>{column, row * width + column, end, width}, zeros);
    });
  }
}

// Rows of floats that begin `stride` apart.
template <class T>
struct Strided {
  T* data;
  Index stride;

  T* operator[](Index row) const { return data + row * stride; }
};

using Source = Strided<const float>;
using Target = Strided<float>;

// Sets each entry of `to` to combine(itself, that of `from`).
template <class Function>
FDJAX_INLINE void combine_rows(Source from, Target to, Index rows, Index width, Function combine) {
  in_vectors(width, [&](Index first, auto zeros) {
    using Vector = decltype(zeros);
    for (Index row = 0; row < rows; ++row) {
      float* entries = to[row] + first;
      store(combine(load<Vector>(entries), load<Vector>(from[row] + first)), entries);
    }
  });
}

inline void copy_rows(Source from, Target to, Index rows, Index width) {
  combine_rows(from, to, rows, width, [](auto, auto given) { return given; });
}

inline void add_rows(Source from, Target to, Index rows, Index width) {
  combine_rows(from, to, rows, width, [](auto old, auto given) { return old + given; });
}

}  // namespace fdjax
