#include "common/coding/field.h"
#include "common/coding/stripe.h"
#include "common/planner/planner.h"
#include "tests/support/scratch.h"

namespace mendcast {
namespace {

const Id write_id(id_bytes, 'w');

Matrix seeded_matrix(int rows, int columns, uint64_t seed) {
  return *Matrix::from_bytes(seeded_bytes(rows * columns, seed), columns);
}

TEST(LinearMap, AgreesWithScalarArithmeticAtOddLengthsAndOffsets) {
  for (const int length : {1, 9, 31, 64, 155, 4097, 16392}) {
    Matrix matrix = seeded_matrix(8, 5, length);
    matrix.append(Matrix::identity(5).select({3}));
    matrix.append(Matrix(1, 5));
    const Matrix data = seeded_matrix(5, length, 1);
    Matrix result = seeded_matrix(10, length, 2);
    Inputs inputs;
    Outputs outputs;
    point_at_rows(inputs, data.row(0), 5, length);
    point_at_rows(outputs, result.row(0), 10, length);
    LinearMap(matrix).apply(inputs, outputs, length);
    EXPECT_TRUE(result == matrix * data) << length;
  }
}

TEST(Check, HashIsTheRemainderOfPolynomialDivision) {
  // These are the coefficients of the polynomial in common/coding/check.h.
  const std::array<uint8_t, 9> divisor = {1, 0, 0, 1, 1, 0, 1, 0, 76};
  for (const size_t length : {1, 8, 127, 128, 129, 1000, 2047, 2048, 2501, 16384}) {
    const std::string payload = seeded_bytes(length, length);
    Bytes rest(payload.begin(), payload.end());
    rest.resize(length + check_bytes);
    for (size_t i = 0; i < length; ++i)
      gf::add_multiple(&rest[i], divisor.data(), rest[i], divisor.size());
    EXPECT_EQ(linear_hash(bytes_of(payload)), load_le<uint64_t>(&rest[length])) << length;
  }
}

TEST(Check, DetectsTwoEqualBitFlipsAtAnyDistance) {
  for (size_t distance = 1; distance < 2100; ++distance) {
    Bytes error(2100);
    error[0] = error[distance] = 0x40;
    ASSERT_NE(linear_hash(error), 0) << distance;
  }
}

// The default code has 28 packets in a stripe, and each node stores 7 rows of it.
class Stripes : public testing::Test {
 protected:
  std::vector<Bytes> encode(const std::string& data, uint64_t stripe) const {
    StripeEncoder encoder(generator);
    std::vector<Bytes> shards(generator.size(), Bytes(encoder.shard_bytes(data.size())));
    Outputs outputs;
    for (Bytes& shard : shards) outputs.push_back(shard.data());
    encoder.encode(write_id, stripe, bytes_of(data), outputs);
    return shards;
  }

  Random random{1};
  const Generator generator = must(draw_generator(must(parse_code(default_code)), random));
};

TEST_F(Stripes, AnyKShardsDecodeAndFewerDoNot) {
  const StripeDecoder decoder =
      StripeDecoder::make({generator[9], generator[1], generator[6], generator[4]}).value();
  for (const size_t size : {1, 27, 28, 29, 4096, 28 * 16384}) {
    const std::string data = seeded_bytes(size, size);
    const std::vector<Bytes> shards = encode(data, 0);
    const Striping striping{size, 28, 16384};
    EXPECT_EQ(shards[0].size(), 7 * striping.row_total());
    Bytes decoded;
    decoder.decode({shards[9].data(), shards[1].data(), shards[6].data(), shards[4].data()},
                   striping.row_bytes(0), decoded);
    EXPECT_TRUE(text_of(decoded).substr(0, size) == data) << size;
  }
  EXPECT_FALSE(StripeDecoder::make({generator[0], generator[1], generator[2]}));
}

TEST_F(Stripes, CheckDetectsFlippedZeroedAndMisplacedRows) {
  std::vector<Bytes> shards = encode(seeded_bytes(1000, 1), 5);
  const StripeCheck check(write_id, 5, 28);
  EXPECT_TRUE(check.verify(generator[3], shards[3]));
  EXPECT_FALSE(check.verify(generator[4], shards[3]));
  EXPECT_FALSE(check.verify(generator[3], Bytes(shards[3].size())));
  EXPECT_FALSE(StripeCheck(write_id, 6, 28).verify(generator[3], shards[3]));
  EXPECT_FALSE(StripeCheck(Id(id_bytes, 'x'), 5, 28).verify(generator[3], shards[3]));
  for (uint8_t& byte : shards[3]) {
    byte ^= 1;
    ASSERT_FALSE(check.verify(generator[3], shards[3]));
    byte ^= 1;
  }
}

TEST_F(Stripes, LinearCombinationsOfRowsHaveValidChecks) {
  const Bytes shard = encode(seeded_bytes(9000, 1), 0)[2];
  const Matrix mix = seeded_matrix(2, 7, 3);
  const Matrix sent = mix * *Matrix::from_bytes(text_of(shard), shard.size() / 7);
  EXPECT_TRUE(StripeCheck(write_id, 0, 28).verify(mix * generator[2], bytes_of(sent.bytes())));
}

}  // namespace
}  // namespace mendcast
