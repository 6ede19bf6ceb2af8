// The sizes of a convolution with a 2×2 max-pool. Images are NHWC, and kernels HWIO.
//
// A window is the four pixels of the convolution that are pooled. Its corners are numbered 0 to 3
// in reading order, and its winner, for each feature, is the corner that the pool took, or kNobody
// if a ReLU then stopped it.
#pragma once

#include "kernel.h"

namespace fdjax {

constexpr int32_t kNobody = 4;

struct ConvPool {
  ConvPool(const Array& images, const Array& kernel)
      : batch(images.shape[0]),
        height(images.shape[1]),
        width(images.shape[2]),
        channels(images.shape[3]),
        size(kernel.shape[0]),
        features(kernel.shape[3]) {}

  // Where the patch under a window's first corner begins.
  Index start(Index example, Index row, Index column) const {
    return example * image + 2 * (row * line + column * channels);
  }

  const Index batch, height, width, channels, size, features;
  const Index rows = (height - size + 1) / 2, columns = (width - size + 1) / 2;
  const Index windows = rows * columns;  // in an image
  const Index line = width * channels, image = height * line;
  const Index run = size * channels;  // the values under a row of the kernel, which are contiguous
};

}  // namespace fdjax
