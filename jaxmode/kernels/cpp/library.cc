// What XLA calls: for each kernel, the shapes that it takes and a loop over the batch.
#include <exception>
#include <string>
#include <vector>

#include "archive.h"
#include "area.h"
#include "call.h"
#include "crowding.h"
#include "fronts.h"
#include "replacement.h"
#include "shifted_density.h"

#ifdef __x86_64__
#include <cpuid.h>
#endif

namespace jaxmode::handlers {

constexpr Index kAny = Call::kAny;

// Calls `kernel` with the first argument: (N, M) objectives in either precision.
template <class Kernel>
void with_objectives(Call& call, Kernel kernel) {
  call.by_type<float, double>([&](auto zero) {
    const auto f = call.input<decltype(zero)>({kAny, kAny});
    require(f.columns > 0, "there are no objectives");
    kernel(f);
  });
}

// Calls `kernel` with the first argument: floats or integers.
template <class Kernel>
void with_values(Call& call, Call::Shape shape, Kernel kernel) {
  call.by_type<float, double, std::int32_t, std::int64_t>(
      [&](auto zero) { kernel(call.input<decltype(zero)>(shape)); });
}

// Runs a cut that takes a front's objectives, members and places, and a count.
template <class Cut>
void with_front(Call& call, Cut cut) {
  with_objectives(call, [&](auto f) {
    const auto member = call.input<Flag>({f.rows});
    const auto place = call.input<int>({f.columns, f.rows});
    const auto count = call.input<int>({});
    const auto kept = call.output<Flag>({f.rows});
    for (Index i = 0; i < call.lanes(); ++i) {
      cut(f.matrix(i), member.vector(i), place.matrix(i), count.scalar(i), kept.vector(i));
    }
  });
}

void true_first(Call& call) {
  const auto mask = call.input<Flag>({kAny});
  const auto indices = call.output<int>({mask.rows});
  for (Index i = 0; i < call.lanes(); ++i) jaxmode::true_first(mask.vector(i), indices.vector(i));
}

void places(Call& call) {
  with_values(call, {kAny, kAny}, [&](auto values) {
    const auto place = call.output<int>({values.rows});
    for (Index i = 0; i < call.lanes(); ++i) jaxmode::places(values.matrix(i), place.vector(i));
  });
}

void smallest(Call& call) {
  with_values(call, {kAny}, [&](auto values) {
    const auto member = call.input<Flag>({values.rows});
    const auto count = call.input<int>({});
    const auto kept = call.output<Flag>({values.rows});
    for (Index i = 0; i < call.lanes(); ++i) {
      jaxmode::smallest(values.vector(i), member.vector(i), count.scalar(i), kept.vector(i));
    }
  });
}

void first_minimum(Call& call) {
  with_values(call, {kAny, kAny}, [&](auto values) {
    require(values.columns > 0, "there are no values");
    const auto first = call.output<int>({values.rows});
    for (Index i = 0; i < call.lanes(); ++i) {
      for (Index row = 0; row < values.rows; ++row) {
        first.vector(i)[row] = jaxmode::first_minimum(values.matrix(i)[row]);
      }
    }
  });
}

void leaders(Call& call) {
  with_objectives(call, [&](auto f) {
    const auto member = call.input<Flag>({f.rows});
    const auto leads = call.output<Flag>({f.rows});
    for (Index i = 0; i < call.lanes(); ++i) {
      jaxmode::leaders(f.matrix(i), member.vector(i), leads.vector(i));
    }
  });
}

void ranks(Call& call) {
  with_objectives(call, [&](auto f) {
    const auto member = call.input<Flag>({f.rows});
    const auto rank = call.output<int>({f.rows});
    for (Index i = 0; i < call.lanes(); ++i) {
      jaxmode::ranks(f.matrix(i), member.vector(i), rank.vector(i));
    }
  });
}

void split_fronts(Call& call) {
  with_objectives(call, [&](auto f) {
    const auto member = call.input<Flag>({f.rows});
    const auto count = call.input<int>({});
    const auto ahead = call.output<Flag>({f.rows}), last = call.output<Flag>({f.rows});
    const auto place = call.output<int>({f.columns, f.rows});
    for (Index i = 0; i < call.lanes(); ++i) {
      jaxmode::split_fronts(f.matrix(i), member.vector(i), count.scalar(i), ahead.vector(i),
                            last.vector(i), place.matrix(i));
    }
  });
}

void merge(Call& call) {
  with_objectives(call, [&](auto f) {
    const auto present = call.input<Flag>({f.rows});
    const auto stored_place = call.input<int>({f.columns, kAny});
    require(stored_place.columns <= f.rows, "there are more slots than points");
    const auto member = call.output<Flag>({f.rows});
    const auto place = call.output<int>({f.columns, f.rows});
    for (Index i = 0; i < call.lanes(); ++i) {
      jaxmode::merge(f.matrix(i), present.vector(i), stored_place.matrix(i), member.vector(i),
                     place.matrix(i));
    }
  });
}

void store(Call& call) {
  const auto kept = call.input<Flag>({kAny});
  const auto place = call.input<int>({kAny, kept.rows});
  const auto valid = call.output<Flag>({kAny});
  const auto stored_place = call.output<int>({place.rows, valid.rows});
  require(valid.rows <= kept.rows, "there are more slots than points");
  std::vector<std::pair<Batch<std::byte>, Batch<std::byte>>> tables;
  while (call.has_more_results()) {
    const auto old = call.input_rows(), rows = call.input_rows(), table = call.output_rows();
    require(old.rows == valid.rows && table.rows == valid.rows && old.columns == table.columns &&
                rows.rows == kept.rows - valid.rows && rows.columns == table.columns,
            "a table has a wrong shape");
    require(old.data == table.data || table.rows * table.columns * call.lanes() == 0,
            "a table must be written in place");
    tables.emplace_back(rows, table);
  }
  for (Index i = 0; i < call.lanes(); ++i) {
    const Moves moves(kept.vector(i), valid.rows);
    moves.gather(kept.vector(i), valid.vector(i));
    for (Index m = 0; m < place.rows; ++m) {
      moves.gather(place.matrix(i)[m], stored_place.matrix(i)[m]);
    }
    for (const auto& [rows, table] : tables) moves.store(rows.matrix(i), table.matrix(i));
  }
}

void crowding_distance(Call& call) {
  with_objectives(call, [&](auto f) {
    const auto rank = call.input<int>({f.rows});
    const auto distance = call.output<decltype(f.scalar(0) + 0)>({f.rows});
    for (Index i = 0; i < call.lanes(); ++i) {
      jaxmode::crowding_distance(f.matrix(i), rank.vector(i), distance.vector(i));
    }
  });
}

void cut_by_crowding(Call& call) {
  with_front(call, [](auto... arrays) { jaxmode::cut_by_crowding(arrays...); });
}

void cut_by_crowding_stepwise(Call& call) {
  with_front(call, [](auto... arrays) { jaxmode::cut_by_crowding_stepwise(arrays...); });
}

void cut_by_area(Call& call) {
  const int rounds = call.attribute("rounds");
  with_front(call, [rounds](auto f, auto member, auto place, int count, auto kept) {
    require(f.columns == 2, "areas need two objectives");
    jaxmode::cut_by_area(f, member, place, count, rounds, kept);
  });
}

void normalised(Call& call) {
  with_objectives(call, [&](auto f) {
    const auto member = call.input<Flag>({f.rows});
    const auto z = call.output<decltype(f.scalar(0) + 0)>({f.columns, f.rows});
    for (Index i = 0; i < call.lanes(); ++i) {
      jaxmode::normalised(f.matrix(i), member.vector(i), z.matrix(i));
    }
  });
}

void cut_by_shifted_density(Call& call) {
  const auto z = call.input<float>({kAny, kAny});
  const auto member = call.input<Flag>({z.columns});
  const auto count = call.input<int>({});
  const auto kept = call.output<Flag>({z.columns});
  const int old = call.attribute("old"), exposed = call.attribute("exposed");
  require(z.rows > 0, "there are no objectives");
  require(old <= z.columns, "there are more old points than points");
  for (Index i = 0; i < call.lanes(); ++i) {
    jaxmode::cut_by_shifted_density(z.matrix(i), member.vector(i), count.scalar(i), old, exposed,
                                    kept.vector(i));
  }
}

void replacements(Call& call) {
  with_objectives(call, [&](auto f) {
    using T = decltype(f.scalar(0) + 0);
    const auto violation = call.input<T>({f.rows});
    const auto parents_f = call.input<T>({f.rows, f.columns});
    const auto parents_violation = call.input<T>({f.rows});
    const auto weights = call.input<T>({f.rows, f.columns}), ideal = call.input<T>({f.columns});
    const auto priority = call.input<int>({f.rows, f.rows});
    const auto holder = call.output<int>({f.rows});
    const int most = call.attribute("most");
    for (Index i = 0; i < call.lanes(); ++i) {
      jaxmode::replacements<T>(
          {f.matrix(i), violation.vector(i)}, {parents_f.matrix(i), parents_violation.vector(i)},
          weights.matrix(i), ideal.vector(i), priority.matrix(i), most, holder.vector(i));
    }
  });
}

// No exception may reach XLA. It gets an error instead, which JAX raises in Python.
XLA_FFI_Error* run(const char* name, void (*handler)(Call&), XLA_FFI_CallFrame* frame) {
  const auto guarded = [=](ffi::RemainingArgs arguments, ffi::Dictionary attributes,
                           ffi::RemainingRets results) {
    try {
      Call call(arguments, results, attributes);
      handler(call);
      return ffi::Error::Success();
    } catch (const std::exception& error) {
      return ffi::Error::InvalidArgument(std::string("jaxmode's ") + name + ": " + error.what());
    }
  };
  return ffi::Ffi::Bind().RemainingArgs().Attrs().RemainingRets().To(guarded)->Call(frame);
}

}  // namespace jaxmode::handlers

#define JAXMODE_EXPORT extern "C" __attribute__((visibility("default")))
#define JAXMODE_KERNEL(name)                                               \
  JAXMODE_EXPORT XLA_FFI_Error* jaxmode_##name(XLA_FFI_CallFrame* frame) { \
    return jaxmode::handlers::run(#name, jaxmode::handlers::name, frame);  \
  }

JAXMODE_KERNEL(true_first)
JAXMODE_KERNEL(places)
JAXMODE_KERNEL(smallest)
JAXMODE_KERNEL(first_minimum)
JAXMODE_KERNEL(leaders)
JAXMODE_KERNEL(ranks)
JAXMODE_KERNEL(split_fronts)
JAXMODE_KERNEL(merge)
JAXMODE_KERNEL(store)
JAXMODE_KERNEL(crowding_distance)
JAXMODE_KERNEL(cut_by_crowding)
JAXMODE_KERNEL(cut_by_crowding_stepwise)
JAXMODE_KERNEL(cut_by_area)
JAXMODE_KERNEL(normalised)
JAXMODE_KERNEL(cut_by_shifted_density)
JAXMODE_KERNEL(replacements)

// Returns the number of bits in the widest vectors that the processor has and the system keeps.
JAXMODE_EXPORT int jaxmode_vector_bits() {
#ifdef __x86_64__
  constexpr unsigned kAvxRegisters = 0b110, kAvx512Registers = 0b11100110;
  constexpr unsigned kAvx512 = bit_AVX512F | bit_AVX512DQ | bit_AVX512BW | bit_AVX512VL;
  unsigned a, b, c, d, kept;
  if (!__get_cpuid(1, &a, &b, &c, &d) || !(c & bit_OSXSAVE) || !(c & bit_AVX)) return 128;
  __asm__("xgetbv" : "=a"(kept), "=d"(d) : "c"(0));
  if (!__get_cpuid_count(7, 0, &a, &b, &c, &d)) return 128;
  if ((kept & kAvx512Registers) == kAvx512Registers && (b & kAvx512) == kAvx512) return 512;
  if ((kept & kAvxRegisters) == kAvxRegisters && (b & bit_AVX2)) return 256;
#endif
  return 128;
}
