// Transposing, four rows at a time.
#pragma once

#include "vectors.h"

namespace fdjax {

// In each group of four lanes, the places A, B, C and D among the eight of `a` and `b` there.
template <int A, int B, int C, int D, class Vector, int... Lane>
FDJAX_INLINE Vector picked(Vector a, Vector b, std::integer_sequence<int, Lane...>) {
  constexpr int kCount = sizeof...(Lane);
  constexpr auto source = [](int lane) {
    const int place = lane % 4 == 0 ? A : lane % 4 == 1 ? B : lane % 4 == 2 ? C : D;
    return lane / 4 * 4 + place % 4 + place / 4 * kCount;
  };
#if defined(__clang__)
  return __builtin_shufflevector(a, b, source(Lane)...);
#else
  return __builtin_shuffle(a, b, typename VectorOf<int32_t, kCount>::Type{source(Lane)...});
#endif
}

// The columns of four rows from `first` on, a vector's worth.
template <int Lanes, class T>
FDJAX_INLINE void transpose_block(const T* const (&rows)[4], Index first, T* to, Index stride) {
  using Vector = typename VectorOf<T, Lanes>::Type;
  constexpr std::make_integer_sequence<int, Lanes> all;
  const Vector a = load<Vector>(rows[0] + first), b = load<Vector>(rows[1] + first);
  const Vector c = load<Vector>(rows[2] + first), d = load<Vector>(rows[3] + first);
  const Vector ab = picked<0, 4, 1, 5>(a, b, all), ab_end = picked<2, 6, 3, 7>(a, b, all);
  const Vector cd = picked<0, 4, 1, 5>(c, d, all), cd_end = picked<2, 6, 3, 7>(c, d, all);
  const Vector columns[] = {picked<0, 1, 4, 5>(ab, cd, all), picked<2, 3, 6, 7>(ab, cd, all),
                            picked<0, 1, 4, 5>(ab_end, cd_end, all),
                            picked<2, 3, 6, 7>(ab_end, cd_end, all)};
  to += first * stride;
  FDJAX_UNROLL for (int j = 0; j < Lanes; ++j, to += stride) {
    const auto* group = reinterpret_cast<const char*>(&columns[j % 4]) + j / 4 * 16;
    store(load<typename VectorOf<T, 4>::Type>(group), to);
  }
}

// to[j * stride + i] = row(i)[j], for entries of four bytes. Nothing else is read or written.
template <class T, class Row>
FDJAX_INLINE void transpose(const Row& row, Index rows, Index columns, T* to, Index stride) {
  if (rows < 4 || columns < 4) {
    for (Index i = 0; i < rows; ++i) {
      for (Index j = 0; j < columns; ++j) to[j * stride + i] = row(i)[j];
    }
    return;
  }
  // Where a side is no multiple of four, its last block overlaps the one before.
  for (Index down = 0; down < rows; down += 4) {
    const Index i = std::min(down, rows - 4);
    const T* const four[] = {row(i), row(i + 1), row(i + 2), row(i + 3)};
    Index j = 0;
    for (; j + kLanes <= columns; j += kLanes) transpose_block<kLanes>(four, j, to + i, stride);
    for (; j + 4 < columns; j += 4) transpose_block<4>(four, j, to + i, stride);
    if (j < columns) transpose_block<4>(four, columns - 4, to + i, stride);
  }
}

// The same for rows that lie `step` apart.
template <class T>
void transpose(const T* from, Index step, Index rows, Index columns, T* to, Index stride) {
  transpose([=](Index i) { return from + i * step; }, rows, columns, to, stride);
}

}  // namespace fdjax
