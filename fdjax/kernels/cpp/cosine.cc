// Multidimensional DCTs of a vector's blocks, between two sets of signs.
//
// A block goes through all its axes while it is in the cache. There, each line along its last axis
// is padded to whole registers.
#include "vectors.h"

namespace fdjax {
namespace {

constexpr int kTall = 4, kWide = kRegisters == 32 ? 6 : 3;  // a tile of a product, in registers
constexpr Index kMostParts = 16;  // tasks of a vector, each with some blocks

struct Matrix {
  float* data;
  Index down, across = 1;  // the steps to the next row and to the next column

  float& operator()(Index row, Index column) const { return data[row * down + column * across]; }
  Matrix from(Index row, Index column) const { return {&(*this)(row, column), down, across}; }
};

template <int Tall, int Wide>
__attribute__((noinline)) void multiply_tile(Matrix a, Matrix b, Matrix c, Index depth) {
  Floats tile[Tall][Wide] = {};
  for (Index k = 0; k < depth; ++k) {
    FDJAX_UNROLL
    for (int j = 0; j < Wide; ++j) {
      const Floats entries = load(&b(k, 0) + j * kLanes);
      FDJAX_UNROLL
      for (int i = 0; i < Tall; ++i) tile[i][j] += a(i, k) * entries;
    }
  }
  FDJAX_UNROLL
  for (int k = 0; k < Tall * Wide; ++k) {
    store(tile[k / Wide][k % Wide], &c(k / Wide, 0) + k % Wide * kLanes);
  }
}

// c = a b. The rows of b and c are contiguous, and fill whole registers.
void multiply(Matrix a, Matrix b, Matrix c, Index rows, Index depth, Index columns) {
  in_blocks<kWide>(columns / kLanes, [&](Index j, auto wide) {
    in_blocks<kTall>(rows, [&](Index i, auto tall) {
      multiply_tile<decltype(tall)::value, decltype(wide)::value>(
          a.from(i, 0), b.from(0, j * kLanes), c.from(i, j * kLanes), depth);
    });
  });
}

// Each row of the upper half and its mirror image become their sum and their difference.
void fold(float* rows, Index count, Index length) {
  for (Index row = 0; row < count / 2; ++row) {
    float *upper = rows + row * length, *lower = rows + (count - 1 - row) * length;
    for (Index i = 0; i < length; i += kLanes) {
      const Floats a = load(upper + i), b = load(lower + i);
      store(a + b, upper + i);
      store(a - b, lower + i);
    }
  }
}

// The DCT down the rows of `from`, or its inverse. Even cosines are symmetric and odd ones
// antisymmetric, so on folded rows it is two products of a quarter the size.
void transform_rows(const Array& basis, bool inverse, float* from, float* to, Index length) {
  const Index side = basis.shape[0], last = (side - 1) * length;
  if (!inverse) fold(from, side, length);
  for (Index odd = 0; odd < std::min<Index>(side, 2); ++odd) {
    const Index half = (side + 1 - odd) / 2;
    float* cosines = basis.floats() + odd;
    const auto folded = [&](float* rows) {
      return Matrix{rows + odd * last, odd ? -length : length};
    };
    const auto alternate = [&](float* rows) { return Matrix{rows + odd * length, 2 * length}; };
    if (inverse) {
      multiply({cosines, side, 2}, alternate(from), folded(to), half, half, length);
    } else {
      multiply({cosines, 2, side}, folded(from), alternate(to), half, half, length);
    }
  }
  if (inverse) fold(to, side, length);
}

// The arguments are the vectors, the two sets of signs, and each axis's basis[entry][frequency].
class Transform {
 public:
  Transform(const Call& call, bool inverse)
      : bases_(call.arguments + 3),
        axes_(call.options[0]),
        inverse_(inverse),
        side(bases_[axes_ - 1].shape[0]),
        padded(rounded_up(side)),
        blocks(call.arguments[1].shape[0]),
        length(call.arguments[1].shape[1]),
        lines(length / side),
        parts(std::min(blocks, kMostParts)),
        last_basis_(side * padded, 0) {
    const Matrix basis{bases_[axes_ - 1].floats(), inverse ? 1 : side, inverse ? side : 1};
    for (Index k = 0; k < side; ++k) {
      for (Index j = 0; j < side; ++j) last_basis_[k * padded + j] = basis(k, j);
    }
  }

  // Transforms the unpadded block in `from`, and returns the one of the two that has it, padded.
  const float* operator()(float* from, float* to) const {
    multiply({from, side}, {last_basis_.data(), padded}, {to, padded}, lines, side, padded);
    for (Index axis = 0, size = lines * padded; axis < axes_ - 1; ++axis) {
      std::swap(from, to);
      const Index row = size / bases_[axis].shape[0];
      for (Index at = 0; at < lines * padded; at += size) {
        transform_rows(bases_[axis], inverse_, from + at, to + at, row);
      }
      size = row;
    }
    return to;
  }

 private:
  const Array* bases_;
  Index axes_;
  bool inverse_;

 public:
  const Index side, padded, blocks, length, lines, parts;

 private:
  Scratch<> last_basis_;
};

// result = Σ signs_out · DCT(signs_in · block). Zeros fill up the vector's last blocks.
void analyse(const Call& call) {
  const Transform dct(call, false);
  const Index size = call.arguments[0].size;
  const Scratch<> shares(dct.parts * dct.length);
  call.workers.run(dct.parts, [&](Index part) {
    const Scratch<> block(dct.lines * dct.padded), spare(dct.lines * dct.padded);
    float* share = &shares[part * dct.length];
    std::fill_n(share, dct.length, 0.0f);
    for (Index b = dct.blocks * part / dct.parts; b < dct.blocks * (part + 1) / dct.parts; ++b) {
      const Index at = b * dct.length, filled = std::min(size - at, dct.length);
      if (filled <= 0) break;
      const float* vector = call.arguments[0].floats() + at;
      std::transform(vector, vector + filled, call.arguments[1].floats() + at, block.data(),
                     std::multiplies<>());
      std::fill_n(&block[filled], dct.length - filled, 0.0f);
      const float* spectrum = dct(block.data(), spare.data());
      for (Index line = 0; line < dct.lines; ++line) {
        const float* signs = call.arguments[2].floats() + at + line * dct.side;
        for (Index j = 0; j < dct.side; ++j) {
          share[line * dct.side + j] += signs[j] * spectrum[line * dct.padded + j];
        }
      }
    }
  });
  float* total = call.results[0].floats();
  std::fill_n(total, dct.length, 0.0f);
  for (Index part = 0; part < dct.parts; ++part) {
    std::transform(total, total + dct.length, &shares[part * dct.length], total, std::plus<>());
  }
}

// The transpose: each block is signs_in · DCT⁻¹(signs_out · spectrum).
void synthesise(const Call& call) {
  const Transform dct(call, true);
  const float* spectrum = call.arguments[0].floats();
  const Index size = call.results[0].size;
  call.workers.run(dct.parts, [&](Index part) {
    const Scratch<> block(dct.lines * dct.padded), spare(dct.lines * dct.padded);
    for (Index b = dct.blocks * part / dct.parts; b < dct.blocks * (part + 1) / dct.parts; ++b) {
      const Index at = b * dct.length, end = std::min(at + dct.length, size);
      std::transform(spectrum, spectrum + dct.length, call.arguments[2].floats() + at, block.data(),
                     std::multiplies<>());
      const float* line = dct(block.data(), spare.data());
      for (Index i = at; i < end; i += dct.side, line += dct.padded) {
        std::transform(line, line + std::min(dct.side, end - i), call.arguments[1].floats() + i,
                       call.results[0].floats() + i, std::multiplies<>());
      }
    }
  });
}

const Offer kAnalyse("cosine_analyse", analyse), kSynthesise("cosine_synthesise", synthesise);

}  // namespace
}  // namespace fdjax
