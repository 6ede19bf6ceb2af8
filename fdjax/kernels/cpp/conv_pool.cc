// The convolution and its pool, forward. A vector's lanes are windows, so that no lane idles
// however few the features are, and the four corners meet in registers.
#include "conv_pool.h"

#include "transposing.h"
#include "vectors.h"

namespace fdjax {
namespace {

constexpr int kFeatures = (kRegisters - 1) / 5;  // each takes four sums and a weight
constexpr Index kTaskProducts = 1 << 26;         // about a millisecond, which is worth a thread

enum class Winners { kUnwanted, kFound, kGiven };

// sums[f][corner] = the convolution at that corner of each lane's window.
template <int Features>
FDJAX_INLINE void convolve(const ConvPool& layer, const float* patches, const float* weights,
                           Floats (&sums)[Features][4]) {
  const Index right = layer.channels * kLanes, down = layer.run * kLanes + right;
  const Index corners[4] = {0, right, down, down + right};
  for (Index y = 0; y < layer.size; ++y, patches += right) {
    for (Index tap = 0; tap < layer.run; ++tap, patches += kLanes, weights += layer.features) {
      FDJAX_UNROLL for (int corner = 0; corner < 4; ++corner) {
        const Floats values = load(patches + corners[corner]);
        FDJAX_UNROLL for (int f = 0; f < Features; ++f) sums[f][corner] += values * weights[f];
      }
    }
  }
}

// What follows the convolution, for one feature.
struct Ending {
  float bias;
  bool relu;
};

// In a tie the first corner wins. A NaN spreads, and then the last corner counts as the winner.
template <Winners Mode>
FDJAX_INLINE void pool(const Floats (&corners)[4], Ending ending, float* pooled, int32_t* winners) {
  const Floats a = corners[0], b = corners[1], c = corners[2], d = corners[3], none{};
  const Integers zero{};
  if constexpr (Mode == Winners::kGiven) {
    const auto won = load<Integers>(winners);
    store(won == 0 ? a : won == 1 ? b : won == 2 ? c : won == 3 ? d : none, pooled);
  } else {
    const Floats upper = b > a ? b : a, lower = d > c ? d : c;
    Floats largest = lower > upper ? lower : upper;
    FDJAX_UNROLL for (const Floats& each : corners) largest = each != each ? each : largest;
    Integers won = a == largest   ? zero
                   : b == largest ? zero + 1
                   : c == largest ? zero + 2
                                  : zero + 3;
    largest += ending.bias;
    if (ending.relu) {
      won = largest > none ? won : zero + kNobody;
      largest = largest < none ? none : largest;
    }
    store(largest, pooled);
    if constexpr (Mode == Winners::kFound) store(won, winners);
  }
}

// The windows from `begin` to `end`, counted through the whole batch.
template <Winners Mode>
void forward(const Call& call, Index begin, Index end) {
  constexpr bool kGiven = Mode == Winners::kGiven;
  const ConvPool layer(call.arguments[0], call.arguments[1]);
  const float *images = call.arguments[0].floats(), *kernel = call.arguments[1].floats();
  const Index features = layer.features, span = layer.run + layer.channels;
  const Scratch<> patches((layer.size + 1) * span * kLanes), own(features * kLanes);
  const Scratch<int32_t> own_winners(features * kLanes, 0);
  Index example = begin / layer.windows, row = begin / layer.columns % layer.rows;
  Index column = begin % layer.columns;
  for (Index first = begin; first < end; first += kLanes) {
    const Index count = std::min<Index>(kLanes, end - first), out = first * features;
    const float* starts[kLanes];
    for (Index lane = 0; lane < kLanes; ++lane) {
      starts[lane] = lane < count ? images + layer.start(example, row, column) : starts[0];
      if (++column == layer.columns) column = 0, ++row;
      if (row == layer.rows) row = 0, ++example;
    }
    for (Index y = 0; y <= layer.size; ++y) {
      transpose([&](Index lane) { return starts[lane] + y * layer.line; }, kLanes, span,
                patches.data() + y * span * kLanes, kLanes);
    }
    if constexpr (kGiven) {
      transpose(call.arguments[2].integers() + out, features, count, features, own_winners.data(),
                kLanes);
    }
    in_blocks<kFeatures>(features, [&](Index feature, auto block) {
      constexpr int kCount = block();
      Floats sums[kCount][4] = {};
      convolve<kCount>(layer, patches.data(), kernel + feature, sums);
      FDJAX_UNROLL for (int f = 0; f < kCount; ++f) {
        const Ending ending =
            kGiven ? Ending{}
                   : Ending{call.arguments[2].floats()[feature + f], call.options[0] != 0};
        pool<Mode>(sums[f], ending, &own[(feature + f) * kLanes],
                   &own_winners[(feature + f) * kLanes]);
      }
    });
    transpose(own.data(), kLanes, features, count, call.results[0].floats() + out, features);
    if constexpr (Mode == Winners::kFound) {
      transpose(own_winners.data(), kLanes, features, count, call.results[1].integers() + out,
                features);
    }
  }
}

// (images, kernel, bias) to the pooled maps, and if asked their winners, with the option `relu`.
// Or (images, kernel, winners) to the convolution at those.
template <Winners Mode>
void conv_pool(const Call& call) {
  const ConvPool layer(call.arguments[0], call.arguments[1]);
  const Index windows = layer.batch * layer.windows;
  const Index each = rounded_up(kTaskProducts / (4 * call.arguments[1].size + 1) + 1);
  call.workers.run(divided_up(windows, each), [&](Index task) {
    forward<Mode>(call, task * each, std::min(windows, (task + 1) * each));
  });
}

const Offer kAlone("conv_pool", conv_pool<Winners::kUnwanted>);
const Offer kWithWinners("conv_pool_with_winners", conv_pool<Winners::kFound>);
const Offer kAtWinners("conv_at_winners", conv_pool<Winners::kGiven>);

}  // namespace
}  // namespace fdjax
