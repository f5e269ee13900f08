"""`s3://` paths, against moto's server on 127.0.0.1. Every client is given its address and keys."""

import json
import os
import re
import subprocess
import threading
import uuid
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import arrow_enum as ae
import boto3
import numpy as np
import pyarrow as pa
import pytest
from arrow_enum.dask import map_sql, read_parquet, to_parquet
from moto.server import ThreadedMotoServer

LEVEL = ae.Enum("Enum8('low' = -5, 'mid' = 0, 'high' = 7)")
TABLE = pa.table({"id": [1, 2, 3], "e": pa.array(LEVEL.array(["high", "low", "mid"]))})
ROWS = [(1, "high"), (2, "low"), (3, "mid")]
KEY, SECRET, TOKEN = "AKIATESTKEYID", "the-test-secret", "the-test-token"


@pytest.fixture(scope="module")
def options():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    yield {"endpoint_url": endpoint, "key": KEY, "secret": SECRET}
    server.stop()


@pytest.fixture(autouse=True)
def variables(options, monkeypatch):
    """So that no call, with options or without, looks anywhere else."""
    for name in [name for name in os.environ if name.startswith("AWS_") or "proxy" in name.lower()]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_ENDPOINT_URL", options["endpoint_url"])
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", KEY)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)


@pytest.fixture
def s3(options, variables):
    keys = {"aws_access_key_id": KEY, "aws_secret_access_key": SECRET}
    return boto3.client("s3", endpoint_url=options["endpoint_url"], region_name="us-east-1", **keys)


@pytest.fixture
def bucket(s3):
    name = uuid.uuid4().hex
    s3.create_bucket(Bucket=name)
    return name


def objects(s3, bucket):
    return [own["Key"] for own in s3.list_objects_v2(Bucket=bucket).get("Contents", [])]


@pytest.mark.parametrize("extension", ["parquet", "arrow", "csv", "tsv", "json"])
def test_each_format_comes_back(s3, bucket, options, extension):
    path = f"s3://{bucket}/a [é].{extension}"
    ae.write(TABLE, path, storage_options=options)
    rows = ae.read(path, enums={"e": LEVEL}, storage_options=options)
    assert sorted(rows.to_arrow().select(["id", "e"]).to_pylist(), key=str) == TABLE.to_pylist()
    assert objects(s3, bucket) == [f"a [é].{extension}"]


def test_sql_and_the_shell_take_paths(s3, bucket, options, tmp_path):
    session = ae.Session(storage_options=options)
    session.register("t", TABLE)
    session.sql(f"COPY t TO 's3://{bucket}/d/' STORED AS PARQUET PARTITIONED BY (e)")
    declare = f"CREATE EXTERNAL TABLE x STORED AS PARQUET LOCATION 's3://{bucket}/d/'"
    session.sql(declare)
    session.sql("INSERT INTO x VALUES (4, 'low')")
    assert session.sql("SELECT sum(id), max(e) FROM x").fetchall() == [(10, "high")]

    statements = [
        declare,
        f"EXPORT DATABASE '{tmp_path}/saved'",
        "EXPLAIN VERBOSE FROM x",
        f"SELECT max(e) AS e FROM 's3://{bucket}/d/'",
    ]
    arguments = [
        os.environ["ARROW_ENUM_SHELL"],
        "--format",
        "ndjson",
        *(f"-c{one}" for one in statements),
    ]
    printed = subprocess.check_output(arguments, text=True)
    assert json.loads(printed.splitlines()[-1]) == {"e": "high"}
    shown = printed + (tmp_path / "saved/schema.sql").read_text()
    assert f"s3://{bucket}/d/" in shown and KEY not in shown and SECRET not in shown

    ae.write(TABLE, f"s3://{bucket}/d", format="parquet", mode="overwrite")
    assert (ae.read(f"s3://{bucket}/d").fetchall(), len(objects(s3, bucket))) == (ROWS, 1)
    with pytest.raises(FileNotFoundError):
        ae.read(f"s3://{bucket}/absent.csv")


@pytest.mark.parametrize("extension", ["parquet", "arrow", "csv"])
def test_a_large_write_is_a_multipart_upload_that_fails_whole(s3, bucket, options, extension):
    values = np.random.default_rng(1).integers(2**62, size=(25, BATCH := 65_536))
    path, schema = f"s3://{bucket}/a.{extension}", pa.schema({"n": pa.int64(), "e": pa.string()})

    def write(last):
        labels = [*["low"] * (len(values) - 1), last]
        batches = (
            pa.record_batch([own, [label] * BATCH], schema)
            for own, label in zip(values, labels, strict=True)
        )
        stream = pa.RecordBatchReader.from_batches(schema, batches)
        ae.write(stream, path, enums={"e": LEVEL}, storage_options=options)

    write("high")
    # That is the size from which the writer uploads in parts.
    assert s3.head_object(Bucket=bucket, Key=f"a.{extension}")["ContentLength"] > 10 << 20
    with pytest.raises(ValueError, match="typo"):
        write("typo")
    assert objects(s3, bucket) == [f"a.{extension}"]
    assert "Uploads" not in s3.list_multipart_uploads(Bucket=bucket)
    assert (
        ae.read(path, storage_options=options).to_arrow()["n"].to_numpy() == values.ravel()
    ).all()


def test_two_workers_read_shuffle_and_write(s3, bucket, options, client):
    for number in range(4):
        ae.write(
            TABLE, f"s3://{bucket}/in/{number}.parquet", enums={"e": LEVEL}, storage_options=options
        )
    frame, out = read_parquet(f"s3://{bucket}/in", storage_options=options), f"s3://{bucket}/out"
    totals = map_sql(frame.shuffle("e"), "SELECT e, sum(id) AS id FROM part GROUP BY e")
    to_parquet(frame, out, storage_options=options)
    to_parquet(totals.sort_values("e"), out, storage_options=options)
    before = objects(s3, bucket)
    with pytest.raises(ValueError, match="unknown label"):
        to_parquet(
            frame.repartition(npartitions=1), out, enums={"e": ["low"]}, storage_options=options
        )
    rows = ae.read(out, storage_options=options)
    assert (rows.fetchall(), rows.enums) == ([("low", 8), ("mid", 12), ("high", 4)], {"e": LEVEL})
    assert objects(s3, bucket) == before and not any("/." in name for name in before)


def test_no_message_shows_a_key(options):
    class Refusing(BaseHTTPRequestHandler):
        """As S3 does, it repeats the request."""

        def do_GET(self):
            body = f"<Error><Code>SignatureDoesNotMatch</Code><Message>for {KEY}</Message><Request>{self.headers}</Request></Error>"
            self.send_response(403)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body.encode())

    with HTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        refused = options | {
            "endpoint_url": f"http://127.0.0.1:{server.server_port}",
            "token": TOKEN,
        }
        for cause, call in [
            (
                "SignatureDoesNotMatch",
                lambda: ae.Session(storage_options=refused).sql("FROM 's3://b/d/'"),
            ),
            (
                "no option 'password'",
                lambda: ae.read("s3://b/a.csv", storage_options=refused | {"password": SECRET}),
            ),
            (
                "line break",
                lambda: ae.read("s3://b/a.csv", storage_options=refused | {"key": KEY + "\n"}),
            ),
            (
                "storage_options",
                lambda: ae.read(f"s3://{KEY}:{SECRET}@b/a.csv", storage_options=refused),
            ),
        ]:
            with pytest.raises((ValueError, OSError), match=cause) as raised:
                call()
            assert not any(key in str(raised.value) for key in [KEY, SECRET, TOKEN])
        server.shutdown()


def test_the_manuals_example_runs(s3):
    page = (Path(__file__).parents[2] / "docs/python.md").read_text()
    (example,) = (own for own in re.findall(r"```python\n(.*?)```", page, re.S) if "s3://" in own)
    s3.create_bucket(Bucket="shop")
    names = {"ae": ae, "result": TABLE}
    exec(example, names)
    assert names["orders"].fetchall() == ROWS
