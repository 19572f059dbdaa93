// The arrays of one call from XLA, each checked before a kernel sees it.
#pragma once

#include <initializer_list>
#include <stdexcept>

#include "arrays.h"
#include "xla/ffi/api/ffi.h"

namespace jaxmode {

namespace ffi = xla::ffi;

inline void require(bool condition, const char* otherwise) {
  if (!condition) throw std::invalid_argument(otherwise);
}

template <class T>
constexpr ffi::DataType data_type() {
  using Plain = std::remove_const_t<T>;
  if (std::is_same_v<Plain, Flag>) return ffi::PRED;
  if (std::is_floating_point_v<Plain>) return sizeof(T) == 4 ? ffi::F32 : ffi::F64;
  return sizeof(T) == 4 ? ffi::S32 : ffi::S64;
}

// An array whose leading axes, which `vmap` adds, are taken as one.
template <class T>
struct Batch {
  T* data;
  Index rows, columns;

  Matrix<T> matrix(Index lane) const { return {data + lane * rows * columns, rows, columns}; }
  Span<T> vector(Index lane) const { return matrix(lane).flat(); }
  T scalar(Index lane) const { return data[lane]; }
};

// Hands out the arguments and the results in their order. The first argument sets the batch axes.
class Call {
 public:
  using Shape = std::initializer_list<Index>;
  static constexpr Index kAny = -1;

  Call(ffi::RemainingArgs arguments, ffi::RemainingRets results, ffi::Dictionary attributes)
      : arguments_(arguments), results_(results), attributes_(attributes) {}

  Index lanes() const { return lanes_; }
  bool has_more_results() const { return next_result_ < results_.size(); }

  // Calls `kernel` with a value of the first argument's type, which must be among `Types`.
  template <class... Types, class Kernel>
  void by_type(Kernel kernel) {
    const ffi::DataType type = argument(0).element_type();
    const bool found = ((type == data_type<Types>() && (kernel(Types{}), true)) || ...);
    require(found, "the first argument has a wrong dtype");
  }

  template <class T>
  Batch<const T> input(Shape shape) {
    return typed<const T>(argument(next_argument_++), shape);
  }
  template <class T>
  Batch<T> output(Shape shape) {
    return typed<T>(result(next_result_++), shape);
  }

  // These take an array of any dtype and any shape of row, as rows of bytes.
  Batch<std::byte> input_rows() { return as_bytes(argument(next_argument_++)); }
  Batch<std::byte> output_rows() { return as_bytes(result(next_result_++)); }

  int attribute(const char* name) const {
    const auto value = attributes_.get<std::int32_t>(name);
    require(value.has_value() && *value >= 0, "a setting is missing or negative");
    return *value;
  }

 private:
  static constexpr Index kLongestAxis = 1 << 30;  // so that rows have indices of 32 bits

  ffi::AnyBuffer argument(std::size_t index) const {
    const auto found = arguments_.get<ffi::AnyBuffer>(index);
    require(found.has_value(), "an argument is missing");
    return *found;
  }

  ffi::AnyBuffer result(std::size_t index) const {
    auto found = results_.get<ffi::AnyBuffer>(index);
    require(found.has_value(), "a result is missing");
    return **found;
  }

  // Checks the batch axes, and returns the lengths of the others.
  Span<const std::int64_t> own_axes(const ffi::AnyBuffer& array) const {
    const auto axes = array.dimensions();
    require(Index(axes.size()) >= batch_axes_.size &&
                std::equal(batch_axes_.begin(), batch_axes_.end(), axes.begin()),
            "the arrays differ in their batch axes");
    return {axes.begin() + batch_axes_.size, Index(axes.size()) - batch_axes_.size};
  }

  template <class T>
  Batch<T> typed(const ffi::AnyBuffer& array, Shape shape) {
    require(array.element_type() == data_type<T>(), "an array has a wrong dtype");
    if (next_argument_ == 1 && next_result_ == 0) {
      const auto axes = array.dimensions();
      require(axes.size() >= shape.size(), "the first argument has too few axes");
      batch_axes_ = {axes.begin(), Index(axes.size() - shape.size())};
      for (const Index length : batch_axes_) lanes_ *= length;
    }
    const Span<const std::int64_t> axes = own_axes(array);
    const auto fits = [](Index length, Index wanted) {
      return wanted == kAny ? length <= kLongestAxis : length == wanted;
    };
    require(std::equal(axes.begin(), axes.end(), shape.begin(), shape.end(), fits),
            "an array has a wrong shape");
    return {static_cast<T*>(array.untyped_data()), axes.size > 0 ? axes[0] : 1,
            axes.size > 1 ? axes[1] : 1};
  }

  Batch<std::byte> as_bytes(const ffi::AnyBuffer& array) const {
    const Span<const std::int64_t> axes = own_axes(array);
    Index bytes = ffi::ByteWidth(array.element_type());
    require(axes.size > 0 && bytes > 0, "a table has no rows, or a wrong dtype");
    for (const Index length : axes.slice(1, axes.size)) bytes *= length;
    return {static_cast<std::byte*>(array.untyped_data()), axes[0], bytes};
  }

  ffi::RemainingArgs arguments_;
  ffi::RemainingRets results_;
  ffi::Dictionary attributes_;
  std::size_t next_argument_ = 0, next_result_ = 0;
  Span<const std::int64_t> batch_axes_{nullptr, 0};
  Index lanes_ = 1;
};

}  // namespace jaxmode
