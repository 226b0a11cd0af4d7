"""Requests that a reverse proxy breaks unless it is set up for S3."""

import socket
import unittest
import urllib.parse
import urllib.request

from support import MIB, InBucket, s3, seeded


class Proxy(InBucket):
    def test_large_objects(self):
        parts = [seeded(5 * MIB), seeded(2 * MIB, 1)]
        upload, listed = self.upload(parts)
        s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": listed})
        self.assertEqual(self.read(), b"".join(parts))

    def test_keys_are_not_normalised(self):
        for key in ("a//b", "a/./b/../c", "//../../d", "e f+g%2F?#日本", "h/"):
            s3.put_object(Bucket=self.bucket, Key=key, Body=key.encode())
            self.assertEqual(self.read(Key=key), key.encode())

    def test_metadata_with_odd_names_and_of_the_largest_size(self):
        for metadata in ({"under_score": "1", "with.dot": "2"}, {"k": "v" * 8180}):
            s3.put_object(**self.at, Metadata=metadata)
            self.assertEqual(s3.head_object(**self.at)["Metadata"], metadata)

    def test_presigned_url(self):
        s3.put_object(**self.at, Body=b"content")
        with urllib.request.urlopen(s3.generate_presigned_url("get_object", self.at)) as response:
            self.assertEqual(response.read(), b"content")

    def test_chunked_upload_is_refused_before_its_end(self):
        url = urllib.parse.urlsplit(s3.meta.endpoint_url)
        with socket.create_connection((url.hostname, url.port), timeout=30) as client:
            client.sendall(
                f"PUT /{self.bucket}/key HTTP/1.1\r\nHost: {url.netloc}\r\n"
                "Transfer-Encoding: chunked\r\n\r\n1\r\na\r\n".encode()
            )
            self.assertIn(b" 403 ", client.makefile("rb").readline())


if __name__ == "__main__":
    unittest.main()
