"""Tests concurrent Delta Lake commits, which are conditional puts, through two gateways."""

import multiprocessing
import os
import unittest

from arro3.core import Array, DataType, Table
from deltalake import CommitProperties, DeltaTable, QueryBuilder, write_deltalake
from support import ENDPOINT, s3

TABLE = "s3://lake/table"
APPENDS = 15


def options_for(url):
    return {"AWS_ENDPOINT_URL": url, "AWS_ALLOW_HTTP": "true"}


def append(url, numbers, start=None):
    for number in numbers:
        if start:
            start.wait(60)  # so that both writers compete for the same table version
        write_deltalake(
            TABLE,
            Table.from_pydict({"number": Array([number], DataType.int64())}),
            mode="append",
            storage_options=options_for(url),
            commit_properties=CommitProperties(max_commit_retries=100),
        )


class Delta(unittest.TestCase):
    def test_two_writers_lose_no_commit(self):
        s3.create_bucket(Bucket="lake")
        append(ENDPOINT, [0])
        context = multiprocessing.get_context("spawn")
        start = context.Barrier(2)
        writers = [
            context.Process(target=append, args=(url, range(first, first + APPENDS), start))
            for url, first in ((ENDPOINT, 1), (os.environ["OTHER_URL"], 1 + APPENDS))
        ]
        for writer in writers:
            writer.start()
        for writer in writers:
            writer.join(200)
        self.assertEqual([writer.exitcode for writer in writers], [0, 0])
        table = DeltaTable(TABLE, storage_options=options_for(ENDPOINT))
        self.assertEqual(table.version(), 2 * APPENDS)
        rows = QueryBuilder().register("t", table).execute("select number from t").read_all()
        self.assertEqual(sorted(rows["number"].to_pylist()), list(range(2 * APPENDS + 1)))


if __name__ == "__main__":
    unittest.main()
