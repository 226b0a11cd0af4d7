// Expected failures are values. Nothing in Mendcast throws, except when memory runs out.
#pragma once

#include <string>
#include <utility>
#include <variant>

namespace mendcast {

/// What a caller can do about a failure. The numbers are stable; later releases may add more.
enum class ErrorKind {
  invalid = 1,           ///< The request is wrong as it stands.
  not_found = 2,         ///< There is no such object, node or file.
  corrupt = 3,           ///< It is there, but failed a check.
  unavailable = 4,       ///< A peer is down, slow or busy. Trying again may help.
  denied = 5,            ///< The cluster key does not match.
  conflict = 6,          ///< The request contradicts the cluster's state.
  no_space = 7,          ///< A disk is full.
  io = 8,                ///< The operating system refused.
  condition_failed = 9,  ///< The object is not as a Condition asks, and nothing has changed.
};

struct Error {
  ErrorKind kind;
  std::string message;  ///< One line for people: the cause and, where there is one, the remedy.
};

/// A T, or the Error that stood in its way. Asking for the one that is absent is a bug.
template <typename T = void>
class [[nodiscard]] Result {
 public:
  Result(T value) : state_(std::in_place_index<0>, std::move(value)) {}
  Result(Error error) : state_(std::in_place_index<1>, std::move(error)) {}

  explicit operator bool() const { return state_.index() == 0; }
  T& operator*() & { return std::get<0>(state_); }
  const T& operator*() const& { return std::get<0>(state_); }
  T operator*() && { return std::get<0>(std::move(state_)); }
  T* operator->() { return &std::get<0>(state_); }
  const T* operator->() const { return &std::get<0>(state_); }
  const Error& error() const { return std::get<1>(state_); }

 private:
  std::variant<T, Error> state_;
};

template <>
class [[nodiscard]] Result<void> {
 public:
  Result() = default;
  Result(Error error) : state_(std::move(error)) {}

  explicit operator bool() const { return state_.index() == 0; }
  void operator*() const { static_cast<void>(std::get<0>(state_)); }
  const Error& error() const { return std::get<1>(state_); }

 private:
  std::variant<std::monostate, Error> state_;
};

}  // namespace mendcast
