// The convolution and its pool, backward. Only a window's winner has a gradient, and after a ReLU
// only about half of those do, so these kernels visit an eighth of what a dense product would.
//
// Skipping a zero is exact only if it would have multiplied a finite number. Where the other
// operand is not finite, every corner is visited, and the NaNs fall where a dense product's do.
#include "conv_pool.h"
#include "transposing.h"
#include "vectors.h"

namespace fdjax {
namespace {

// Sums in registers: some rows of the kernel, and some vectors of each.
constexpr int kRows = 5, kVectors = kRegisters / 8;
constexpr Index kCached = 6144;  // values of images that stay in the nearest cache together

// A gradient, and the place of the values that it multiplies.
struct Term {
  int32_t place;
  float slope;
};

bool all_finite(const float* values, Index count) {
  int32_t others = 0;
  for (Index i = 0; i < count; ++i) others |= !(values[i] - values[i] == 0);
  return !others;
}

// Calls function(lanes) with the narrowest vectors that hold a run, or else the widest.
template <class Function>
void with_lanes_for(Index run, const Function& function) {
  constexpr int kNarrow = std::min(kLanes, 8);
  if (run <= kNarrow) return function(std::integral_constant<int, kNarrow>());
  function(std::integral_constant<int, kLanes>());
}

// sums[y][v] += slope × the vector at base + place + y × stride + v × Lanes, for each term.
template <int Lanes, int Rows, int Vectors>
FDJAX_INLINE void add_terms(const Term* term, const Term* end, const float* base, Index stride,
                            FloatsOf<Lanes> (&sums)[Rows][Vectors]) {
  for (; term != end; ++term) {
    const float* from = base + term->place;
    FDJAX_UNROLL for (int y = 0; y < Rows; ++y) {
      FDJAX_UNROLL for (int v = 0; v < Vectors; ++v) {
        sums[y][v] += term->slope * load<FloatsOf<Lanes>>(from + y * stride + v * Lanes);
      }
    }
  }
}

// Adds one feature's terms to its kernel, whose rows are `padded` long.
template <int Lanes>
void add_patches(const ConvPool& layer, const Term* terms, const Term* end, const float* images,
                 float* kernel, Index padded) {
  using Vector = FloatsOf<Lanes>;
  in_blocks<kRows>(layer.size, [&](Index top, auto rows) {
    in_blocks<(Lanes < kLanes ? 1 : kVectors)>(padded / Lanes, [&](Index left, auto vectors) {
      constexpr int kTall = decltype(rows)::value, kWide = vectors();
      Vector sums[kTall][kWide] = {};
      add_terms<Lanes>(terms, end, images + top * layer.line + left * Lanes, layer.line, sums);
      FDJAX_UNROLL for (int y = 0; y < kTall; ++y) {
        FDJAX_UNROLL for (int v = 0; v < kWide; ++v) {
          float* to = kernel + (top + y) * padded + (left + v) * Lanes;
          store(load<Vector>(to) + sums[y][v], to);
        }
      }
    });
  });
}

// (images, slopes, winners) to the kernel's gradient: for each feature, the sum of the patches
// under its winners, each times its slope.
template <int Lanes>
void kernel_gradient(const Call& call) {
  const ConvPool layer(call.arguments[0], call.results[0]);
  const Index features = layer.features, padded = rounded_up(layer.run, Lanes);
  const Index group = std::max<Index>(std::min(kCached / layer.image, layer.batch), 1);
  const Scratch<> images(group * layer.image + Lanes), sums(features * layer.size * padded, 0);
  const Scratch<int32_t> starts(group * layer.windows);
  const Scratch<Term> terms(4 * group * layer.windows);
  for (Index example = 0, window = 0; example < group; ++example) {
    for (Index row = 0; row < layer.rows; ++row) {
      for (Index column = 0; column < layer.columns; ++column) {
        starts[window++] = static_cast<int32_t>(example * layer.image +
                                                2 * (row * layer.line + column * layer.channels));
      }
    }
  }
  const int32_t right = static_cast<int32_t>(layer.channels);
  const int32_t down = static_cast<int32_t>(layer.line), corners[] = {0, right, down, down + right};

  for (Index first = 0; first < layer.batch; first += group) {
    const Index count = std::min(group, layer.batch - first), windows = count * layer.windows;
    const float* given = call.arguments[0].floats() + first * layer.image;
    std::fill_n(std::copy_n(given, count * layer.image, images.data()), Lanes, 0.f);
    const bool finite = all_finite(given, count * layer.image);
    for (Index f = 0; f < features; ++f) {
      const float* slopes = call.arguments[1].floats() + first * layer.windows * features + f;
      const int32_t* winners = call.arguments[2].integers() + first * layer.windows * features + f;
      Term* end = terms.data();
      for (Index window = 0; window < windows; ++window) {
        const float slope = slopes[window * features];
        const int32_t winner = winners[window * features];
        *end = {starts[window] + corners[winner], slope};
        end += !finite || slope != 0;
        for (int corner = 0; !finite && corner < 4; ++corner) {
          if (corner != winner) *end++ = {starts[window] + corners[corner], 0};
        }
      }
      add_patches<Lanes>(layer, terms.data(), end, images.data(), &sums[f * layer.size * padded],
                         padded);
    }
  }
  for (Index y = 0; y < layer.size; ++y) {
    transpose(&sums[y * padded], layer.size * padded, features, layer.run,
              call.results[0].floats() + y * layer.run * features, features);
  }
}

// Adds to an image what comes from one column of the convolution, going down. The sums slide with
// the kernel, so each line of the image is written once.
template <int Lanes>
void add_column(const ConvPool& layer, const Term* terms, const Index* counts, const float* kernels,
                Index padded, float* image) {
  using Vector = FloatsOf<Lanes>;
  typename VectorOf<int32_t, Lanes>::Type lane;
  for (int i = 0; i < Lanes; ++i) lane[i] = i;
  in_blocks<kRows>(layer.size, [&](Index top, auto rows) {
    in_blocks<(Lanes < kLanes ? 1 : kVectors)>(padded / Lanes, [&](Index left, auto vectors) {
      constexpr int kTall = decltype(rows)::value, kWide = vectors();
      Vector sums[kTall][kWide] = {};
      const auto inside = lane < static_cast<int32_t>(layer.run - (left + kWide - 1) * Lanes);
      for (Index y = 0; y < 2 * layer.rows + kTall - 1; ++y) {
        if (y < 2 * layer.rows) {
          const Term* own = terms + y * layer.features;
          add_terms<Lanes>(own, own + counts[y], kernels + top * padded + left * Lanes, padded,
                           sums);
        }
        sums[0][kWide - 1] = inside ? sums[0][kWide - 1] : Vector{};
        FDJAX_UNROLL for (int v = 0; v < kWide; ++v) {
          float* to = image + (top + y) * layer.line + (left + v) * Lanes;
          store(load<Vector>(to) + sums[0][v], to);
          FDJAX_UNROLL for (int i = 1; i < kTall; ++i) sums[i - 1][v] = sums[i][v];
          sums[kTall - 1][v] = Vector{};
        }
      }
    });
  });
}

// (kernel, slopes, winners) to the images' gradient: each feature's kernel, times its slope, laid
// under its winners.
template <int Lanes>
void image_gradient(const Call& call) {
  const ConvPool layer(call.results[0], call.arguments[0]);
  const Index features = layer.features, padded = rounded_up(layer.run, Lanes);
  const Index tall = 2 * layer.rows;  // pixels in a column of the convolution
  const Scratch<> kernels(features * layer.size * padded, 0), image(layer.image + Lanes);
  const Scratch<Term> terms(2 * tall * features);  // by pixel, for two columns
  const Scratch<Index> counts(2 * tall);
  for (Index y = 0; y < layer.size && features > 0; ++y) {
    transpose(call.arguments[0].floats() + y * layer.run * features, features, layer.run, features,
              &kernels[y * padded], layer.size * padded);
  }
  const bool finite = all_finite(call.arguments[0].floats(), call.arguments[0].size);
  const Index corners[] = {0, tall, 1, tall + 1};

  for (Index example = 0; example < layer.batch; ++example) {
    std::fill_n(image.data(), layer.image + Lanes, 0.f);
    for (Index column = 0; column < layer.columns; ++column) {
      std::fill_n(counts.data(), 2 * tall, 0);
      for (Index f = 0; f < features; ++f) {
        const auto place = static_cast<int32_t>(f * layer.size * padded);
        for (Index row = 0; row < layer.rows; ++row) {
          const Index at = ((example * layer.rows + row) * layer.columns + column) * features + f;
          const auto add = [&](int corner, float slope) {
            const Index pixel = 2 * row + corners[corner];
            terms[pixel * features + counts[pixel]] = {place, slope};
            counts[pixel] += !finite || slope != 0;
          };
          const int32_t winner = call.arguments[2].integers()[at];
          add(winner, call.arguments[1].floats()[at]);
          for (int corner = 0; !finite && corner < 4; ++corner) {
            if (corner != winner) add(corner, 0);
          }
        }
      }
      for (Index side = 0; side < 2; ++side) {
        add_column<Lanes>(layer, terms.data() + side * tall * features, &counts[side * tall],
                          kernels.data(), padded, &image[(2 * column + side) * layer.channels]);
      }
    }
    std::copy_n(image.data(), layer.image, call.results[0].floats() + example * layer.image);
  }
}

const Offer kOfKernel("conv_pool_kernel_gradient", [](const Call& call) {
  const Index run = ConvPool(call.arguments[0], call.results[0]).run;
  with_lanes_for(run, [&](auto lanes) { kernel_gradient<lanes()>(call); });
});

const Offer kOfImages("conv_pool_image_gradient", [](const Call& call) {
  const Index run = ConvPool(call.results[0], call.arguments[0]).run;
  with_lanes_for(run, [&](auto lanes) { image_gradient<lanes()>(call); });
});

}  // namespace
}  // namespace fdjax
