// The ways in which S3 spells bytes, names and times.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "common/base/crypto.h"

namespace mendcast::s3 {

/// Nothing if an escape is malformed.
std::optional<std::string> percent_decode(std::string_view text);
/// All but RFC 3986's unreserved characters, and those of `kept`.
std::string percent_encode(std::string_view bytes, std::string_view kept = "");

/// `list` has spaces between its names, and one that ends in * stands for all that begin so.
bool is_among(std::string_view name, std::string_view list);

/// "20260131T093000Z" or an HTTP date. Gives seconds since 1970.
std::optional<int64_t> parse_date(const std::string& text);
/// "2026-01-31T09:30:00.000Z". Like S3's, it is cut to the second, as the HTTP date is.
std::string xml_date(int64_t unix_ms);

}  // namespace mendcast::s3
