// ReLU of a matrix plus a bias for each column, and its gradient.
#include "runs.h"

namespace fdjax {
namespace {

// (values, bias) -> max(values + bias, 0). NaN stays NaN.
void rectify(const Call& call) {
  const float *values = call.arguments[0].floats(), *bias = call.arguments[1].floats();
  float* results = call.results[0].floats();
  in_tiles(call.arguments[0].shape[0], call.arguments[1].size, [=](auto tile, auto zeros) {
    const auto shift = tile.of(bias);
    tile.each([&](Index place) {
      const auto sum = tile.at(values, place) + shift;
      store(sum < zeros ? zeros : sum, results + place);
    });
  });
}

// (values, bias, the result's gradient) -> the gradients of values and bias
void rectify_gradient(const Call& call) {
  const float *values = call.arguments[0].floats(), *bias = call.arguments[1].floats();
  const float* given = call.arguments[2].floats();
  float *of_values = call.results[0].floats(), *of_bias = call.results[1].floats();
  std::fill_n(of_bias, call.results[1].size, 0.f);
  in_tiles(call.arguments[0].shape[0], call.arguments[1].size, [=](auto tile, auto zeros) {
    const auto shift = tile.of(bias);
    auto total = zeros;
    tile.each([&](Index place) {
      const auto gradient = tile.at(given, place);
      const auto passed = tile.at(values, place) + shift > zeros ? gradient : zeros;
      store(passed, of_values + place);
      total += passed;
    });
    tile.add(total, of_bias);
  });
}

const Offer kRectify("rectify", rectify), kGradient("rectify_gradient", rectify_gradient);

}  // namespace
}  // namespace fdjax
