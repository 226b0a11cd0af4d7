"""Helpers for the gateway's Python tests, which tests/cluster runs against a live cluster."""

import base64
import hashlib
import os
import random
import unittest

import boto3
from botocore.config import Config
from botocore.exceptions import ClientError

ENDPOINT = os.environ["AWS_ENDPOINT_URL"]
CONFIG = Config(signature_version="s3v4", retries={"total_max_attempts": 1})
MIB = 1 << 20


def connect(**settings):
    return boto3.client("s3", **{"endpoint_url": ENDPOINT, "config": CONFIG} | settings)


s3 = connect()


def seeded(size, seed=0):
    return random.Random(seed).randbytes(size)


def b64(raw):
    return base64.b64encode(raw).decode()


def etag(*parts):
    """Returns the ETag of an object that was uploaded in these parts."""
    digests = [hashlib.md5(part).digest() for part in parts]
    if len(parts) == 1:
        return f'"{digests[0].hex()}"'
    return f'"{hashlib.md5(b"".join(digests)).hexdigest()}-{len(parts)}"'


class InBucket(unittest.TestCase):
    """Gives each test its own bucket. `self.at` holds the arguments that name one key in it."""

    def setUp(self):
        self.bucket = self.id().split(".", 1)[1].lower().replace("_", "-")[:63].rstrip("-")
        self.at = {"Bucket": self.bucket, "Key": "key"}
        s3.create_bucket(Bucket=self.bucket)

    def assert_error(self, code, call, **arguments):
        """Checks that the call fails with the S3 error `code`. Returns the response metadata."""
        with self.assertRaises(ClientError) as caught:
            call(**arguments)
        self.assertEqual(caught.exception.response["Error"]["Code"], code)
        return caught.exception.response["ResponseMetadata"]

    def read(self, **arguments):
        return s3.get_object(**self.at | arguments)["Body"].read()

    def upload(self, parts, **arguments):
        """Uploads parts. Returns the arguments that name the upload, and the list of its parts."""
        upload = self.at | {
            "UploadId": s3.create_multipart_upload(**self.at, **arguments)["UploadId"]
        }
        chosen = {name: value for name, value in arguments.items() if name == "ChecksumAlgorithm"}
        listed = []
        for number, part in enumerate(parts, 1):
            answer = s3.upload_part(**upload, PartNumber=number, Body=part, **chosen)
            kept = {
                name: value
                for name, value in answer.items()
                if name.startswith(("ETag", "Checksum"))
            }
            listed.append({"PartNumber": number} | kept)
        return upload, listed
