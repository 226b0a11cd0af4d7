#include <gmock/gmock.h>

#include "client/encryption/data_keys.h"
#include "client/put/encryptor.h"
#include "common/base/crypto.h"
#include "tests/support/scratch.h"

namespace mendcast::client {
namespace {

struct Encrypted {
  pb::Object object;
  Bytes stored;
};

Encrypted encrypt_in_pieces(const std::string& plain, size_t piece_bytes) {
  Encrypted result;
  Encryptor encryptor([&](ByteView bytes) {
    result.stored.insert(result.stored.end(), bytes.begin(), bytes.end());
    return Result<>();
  });
  for (size_t at = 0; at < plain.size(); at += piece_bytes)
    must(encryptor.write(bytes_of(plain.substr(at, piece_bytes))));
  must(encryptor.finish(result.object));
  result.object.set_size(result.stored.size());
  return result;
}

// Decrypts stored chunk number `chunk` as if it were number `claimed`.
std::optional<std::string> decrypt_chunk(const Encrypted& encrypted, size_t chunk, size_t claimed) {
  const ByteView rest = ByteView(encrypted.stored).subspan(chunk * stored_chunk_bytes);
  ChunkCipher cipher(ChunkCipher::Direction::decrypt,
                     encrypted.object.encryption().secrets().object_key(), claimed);
  Bytes plain;
  if (!cipher.decrypt(rest.first(std::min<size_t>(rest.size(), stored_chunk_bytes)), plain))
    return std::nullopt;
  return std::string(text_of(plain));
}

DataKeys keys_of(const std::string& letters) {
  Keys keys;
  for (const char letter : letters) keys.emplace_back(32, letter);
  return DataKeys(KeyFile(keys));
}

TEST(Encryption, EveryChunkDecryptsAloneAtEverySizeNearABoundary) {
  for (const size_t size : {0UL, 1UL, plain_chunk_bytes - 1, plain_chunk_bytes,
                            plain_chunk_bytes + 1, 5 * plain_chunk_bytes}) {
    const std::string plain = seeded_bytes(size, size);
    const Encrypted encrypted = encrypt_in_pieces(plain, 7001);
    EXPECT_EQ(encrypted.stored.size(), encrypted_size(size));
    EXPECT_EQ(content_bytes(encrypted.object), size);
    EXPECT_EQ(content_sha256(encrypted.object), sha256(plain));
    for (size_t chunk = 0; chunk * plain_chunk_bytes < size; ++chunk)
      EXPECT_EQ(decrypt_chunk(encrypted, chunk, chunk),
                plain.substr(chunk * plain_chunk_bytes, plain_chunk_bytes));
  }
}

TEST(Encryption, AlteredAndReorderedChunksAreRefusedAndEqualContentsDiffer) {
  const std::string plain(2 * plain_chunk_bytes, 'x');
  Encrypted encrypted = encrypt_in_pieces(plain, plain.size());
  EXPECT_NE(encrypted.stored, encrypt_in_pieces(plain, plain.size()).stored);
  EXPECT_EQ(decrypt_chunk(encrypted, 1, 0), std::nullopt);
  encrypted.stored[100] ^= 1;
  EXPECT_EQ(decrypt_chunk(encrypted, 0, 0), std::nullopt);
}

TEST(Encryption, RecordHidesItsDigestsAndOpensOnlyWithItsKeyAndSize) {
  pb::Object object = encrypt_in_pieces("1234", 4).object;
  (*object.mutable_headers())["x-amz-checksum-crc32"] = "m+Pgow==";
  const pb::Object concealed = keys_of("a").conceal(object);
  for (const std::string& secret : {md5("1234"), sha256("1234"), std::string("m+Pgow=="),
                                    object.encryption().secrets().object_key()})
    EXPECT_THAT(concealed.SerializeAsString(), Not(HasSubstr(secret)));

  const auto reveal_with = [](const std::string& letters, pb::Object record) {
    keys_of(letters).reveal(record);
    return record;
  };
  EXPECT_TRUE(
      fails_with(keys_of("b").check_revealed(reveal_with("b", concealed)), ErrorKind::denied));
  const pb::Object resealed = keys_of("ba").conceal(reveal_with("ba", concealed));
  EXPECT_EQ(reveal_with("b", resealed).md5(), md5("1234"));
  EXPECT_EQ(reveal_with("b", resealed).headers().at("x-amz-checksum-crc32"), "m+Pgow==");
  pb::Object truncated = concealed;
  truncated.set_size(0);
  EXPECT_FALSE(keys_of("a").check_revealed(reveal_with("a", truncated)));
}

}  // namespace
}  // namespace mendcast::client
