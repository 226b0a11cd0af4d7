// The coroutine type, which is Asio's awaitable.
//
// g++ 12 miscompiles temporaries inside a co_await expression. Give each co_await its own
// statement, and pass it only named arguments.
#pragma once

// clang-format off
#include <utility>  // Asio 1.18 needs this header but does not include it.
#include <boost/asio/awaitable.hpp>
// clang-format on

#include "common/base/error.h"

/// Returns the error of a failed Result from the enclosing coroutine. Unlike TRY, it does not
/// evaluate to the value.
#define CO_TRY(...)                      \
  do {                                   \
    const auto& tried = (__VA_ARGS__);   \
    if (!tried) co_return tried.error(); \
  } while (false)

namespace mendcast::io {

template <typename T = void>
using Task = boost::asio::awaitable<T>;

}  // namespace mendcast::io
