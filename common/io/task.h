// Coroutines, on Asio.
//
// g++ 12 miscompiles temporaries inside a co_await, so each has a statement of its own, and its
// arguments have names.
#pragma once

// clang-format off
#include <utility>  // which Asio 1.18 forgets
#include <boost/asio/awaitable.hpp>
// clang-format on

#include "common/base/error.h"

/// TRY for a coroutine. It yields no value.
#define CO_TRY(...)                      \
  do {                                   \
    const auto& tried = (__VA_ARGS__);   \
    if (!tried) co_return tried.error(); \
  } while (false)

namespace mendcast::io {

template <typename T = void>
using Task = boost::asio::awaitable<T>;

}  // namespace mendcast::io
