// Tests that the HTTP parser's results and limits do not depend on how a request is split.
#include "tests/support/scratch.h"
#include "tests/support/split_request.h"

namespace mendcast::http {
namespace {

const std::string put_line = "PUT / HTTP/1.1\r\n";
const std::string chunked_put = put_line + "Transfer-Encoding: Chunked\r\n\r\n";
constexpr std::array<size_t, 5> piece_sizes = {1, 7, 1000, 40 * KiB, 16 * MiB};

void expect_body(const std::string& request, const std::string& body) {
  for (const size_t piece : piece_sizes)
    EXPECT_TRUE(must(parse_in_pieces(request, piece, 1)) == body) << "in pieces of " << piece;
}

void expect_refused(const std::string& request) {
  for (const size_t piece : piece_sizes)
    EXPECT_TRUE(fails_with(parse_in_pieces(request, piece, 1), ErrorKind::invalid)) << piece;
}

std::string many_fields(size_t count) {
  std::string fields;
  while (count-- > 0) fields += "Name: " + std::string(1000, 'v') + "\r\n";
  return fields;
}

TEST(HttpParser, HeaderMayBeExactlyAsLongAsTheLimit) {
  const auto request_of = [](size_t bytes) {
    const std::string start = put_line + many_fields(20) + "Last: ";
    return start + std::string(bytes - start.size() - 4, 'v') + "\r\n\r\n";
  };
  expect_body(request_of(limits::http_header_bytes), "");
  expect_refused(request_of(limits::http_header_bytes + 1));
}

TEST(HttpParser, OversizedHeadersTrailersAndChunkLinesAreRefused) {
  const std::string long_value(80 * KiB, 'v');
  expect_refused(put_line + many_fields(80) + "\r\n");
  expect_refused(put_line + "Name: " + long_value + "\r\n\r\n");
  expect_refused("GET /" + long_value + " HTTP/1.1\r\n\r\n");
  expect_refused(chunked_put + "1\r\na\r\n0\r\n" + many_fields(80) + "\r\n");
  expect_refused(chunked_put + "1\r\na\r\n0\r\nName: " + long_value + "\r\n\r\n");
  expect_refused(chunked_put + "1;name=" + long_value + "\r\na\r\n0\r\n\r\n");
}

TEST(HttpParser, LimitDoesNotApplyToTheBodyOrToTheSumOfItsChunkLines) {
  const std::string body = seeded_bytes(40000, 1);
  expect_body(put_line + many_fields(30) + "Content-Length: 40000\r\n\r\n" + body, body);
  std::string chunks;
  for (size_t at = 0; at < body.size(); at += 5) chunks += "5\r\n" + body.substr(at, 5) + "\r\n";
  expect_body(chunked_put + chunks + "0\r\n" + many_fields(30) + "\r\n", body);
}

TEST(HttpParser, RepeatedLengthIsReportedOnce) {
  RequestParser parser;
  must(parser.parse(bytes_of(put_line + "Content-Length: 2\r\nContent-Length: 2\r\n\r\n")));
  EXPECT_EQ(parser.request().headers.at("content-length"), "2");
}

TEST(HttpParser, UnknownTransferCodingsAreRefused) {
  for (const char* coding : {"aws-chunked", "gzip", "gzip, chunked", "chunked, gzip", "",
                             "gzip\r\nTransfer-Encoding: chunked"})
    expect_refused(put_line + "Transfer-Encoding: " + coding + "\r\n\r\n1\r\na\r\n0\r\n\r\n");
  expect_body(put_line + "Transfer-Encoding: identity\r\nContent-Length: 1\r\n\r\na", "a");
}

}  // namespace
}  // namespace mendcast::http
