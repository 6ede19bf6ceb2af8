// Group norm over (batch, positions, channels), and its gradient.
//
// Batch norm is the case of one example, with a group for each channel.
#include <cmath>
#include <numeric>

#include "runs.h"

namespace fdjax {
namespace {

// The statistics of one example at a time. The options are the groups, and the bits of epsilon.
class Statistics {
 public:
  explicit Statistics(const Call& call)
      : batch(call.arguments[0].shape[0]),
        positions(call.arguments[0].shape[1]),
        channels(call.arguments[0].shape[2]),
        groups(call.options[0]),
        members(channels / groups),
        mean(channels),
        variance(channels),
        inverse_deviation(channels) {
    const auto bits = static_cast<int32_t>(call.options[1]);
    epsilon_ = load<float>(&bits);
  }

  // Each channel gets the figures of its group. As in Flax, the variance is E x² − (E x)².
  void measure(const float* values) const {
    float *sums = mean.data(), *squares = variance.data();
    std::fill_n(sums, channels, 0.f);
    std::fill_n(squares, channels, 0.f);
    in_tiles(positions, channels, [=](auto tile, auto zeros) {
      auto sum = zeros, square = zeros;
      tile.each([&](Index place) {
        const auto value = tile.at(values, place);
        sum += value;
        square += value * value;
      });
      tile.add(sum, sums);
      tile.add(square, squares);
    });
    for (Index first = 0; first < channels; first += members) {
      const double average = std::accumulate(sums + first, sums + first + members, 0.) / count();
      const double power =
          std::accumulate(squares + first, squares + first + members, 0.) / count();
      const auto spread = static_cast<float>(std::max(power - average * average, 0.));
      std::fill_n(&mean[first], members, static_cast<float>(average));
      std::fill_n(&variance[first], members, spread);
      std::fill_n(&inverse_deviation[first], members, 1 / std::sqrt(spread + epsilon_));
    }
  }

  float count() const { return static_cast<float>(positions * members); }

  const Index batch, positions, channels, groups, members;
  const Scratch<> mean, variance, inverse_deviation;

 private:
  float epsilon_;
};

// (values, scale, bias) -> (normalized values, each group's mean, each group's variance)
void normalize(const Call& call) {
  const Statistics of(call);
  const float *scale = call.arguments[1].floats(), *bias = call.arguments[2].floats();
  for (Index n = 0; n < of.batch; ++n) {
    const float* values = call.arguments[0].floats() + n * of.positions * of.channels;
    float* results = call.results[0].floats() + n * of.positions * of.channels;
    of.measure(values);
    in_tiles(of.positions, of.channels, [&of, values, results, scale, bias](auto tile, auto) {
      const auto mean = tile.of(of.mean.data()), shift = tile.of(bias);
      const auto factor = tile.of(of.inverse_deviation.data()) * tile.of(scale);
      tile.each([&](Index place) {
        store((tile.at(values, place) - mean) * factor + shift, results + place);
      });
    });
    for (Index group = 0; group < of.groups; ++group) {
      call.results[1].floats()[n * of.groups + group] = of.mean[group * of.members];
      call.results[2].floats()[n * of.groups + group] = of.variance[group * of.members];
    }
  }
}

// (values, scale, bias, the three results' gradients) -> the gradients of values, scale and bias
void normalize_gradient(const Call& call) {
  const Statistics of(call);
  const float* scale = call.arguments[1].floats();
  float *of_scale = call.results[1].floats(), *of_bias = call.results[2].floats();
  std::fill_n(of_scale, of.channels, 0.f);
  std::fill_n(of_bias, of.channels, 0.f);
  for (Index n = 0; n < of.batch; ++n) {
    const Index start = n * of.positions * of.channels;
    const float* values = call.arguments[0].floats() + start;
    const float* given = call.arguments[3].floats() + start;
    float* of_values = call.results[0].floats() + start;
    of.measure(values);

    // By channel, Σ g and Σ g (x − mean).
    const Scratch<> sums(of.channels, 0.f), products(of.channels, 0.f);
    in_tiles(of.positions, of.channels, [&, values, given](auto tile, auto zeros) {
      const auto mean = tile.of(of.mean.data());
      auto sum = zeros, product = zeros;
      tile.each([&](Index place) {
        sum += tile.at(given, place);
        product += tile.at(given, place) * (tile.at(values, place) - mean);
      });
      tile.add(sum, sums.data());
      tile.add(product, products.data());
    });

    // What reaches a value through its group's mean and variance is offset + slope (x − mean).
    const Scratch<> offsets(of.channels), slopes(of.channels);
    for (Index group = 0, first = 0; group < of.groups; ++group, first += of.members) {
      const float inverse = of.inverse_deviation[first];
      float of_mean = call.arguments[4].floats()[n * of.groups + group];
      float of_variance = call.arguments[5].floats()[n * of.groups + group];
      for (Index c = first; c < first + of.members; ++c) {
        of_bias[c] += sums[c];
        of_scale[c] += products[c] * inverse;
        of_mean -= sums[c] * scale[c] * inverse;
        of_variance -= products[c] * scale[c] * inverse * inverse * inverse / 2;
      }
      std::fill_n(&offsets[first], of.members, of_mean / of.count());
      std::fill_n(&slopes[first], of.members, 2 * of_variance / of.count());
    }

    in_tiles(of.positions, of.channels, [&, values, given, of_values](auto tile, auto) {
      const auto mean = tile.of(of.mean.data());
      const auto factor = tile.of(of.inverse_deviation.data()) * tile.of(scale);
      const auto offset = tile.of(offsets.data()), slope = tile.of(slopes.data());
      tile.each([&](Index place) {
        const auto centred = tile.at(values, place) - mean;
        store(tile.at(given, place) * factor + offset + slope * centred, of_values + place);
      });
    });
  }
}

const Offer kNormalize("normalize", normalize), kGradient("normalize_gradient", normalize_gradient);

}  // namespace
}  // namespace fdjax
