"""Writes the files beside it with the systems that they are named for.

scripts/with-peers tests/data/others/make.py
"""

import os
from pathlib import Path

import chdb
import fastavro
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

os.chdir(Path(__file__).parent)

frame = pd.DataFrame({"e": pd.Categorical(["high", "low"], ["low", "mid", "high"], ordered=True)})
frame.to_parquet("pandas.parquet")
frame.to_feather("pandas.feather")
numbers = pd.Categorical([5, 4, 3], [5, 4, 3, 2, 1], ordered=True)
pd.DataFrame({"r": numbers}).to_feather("pandas_numbers.arrow")
pq.write_table(pa.Table.from_pandas(frame), "pandas_no_dictionary.parquet", use_dictionary=False)

levels = pl.Series(["high", "low", None], dtype=pl.Enum(["low", "high"]))
pl.DataFrame({"id": [1, 2, 3], "e": levels}).write_parquet("polars_partitions", partition_by="e")

query = """
    SELECT toInt32(1) AS id, CAST('high' AS Enum8('low' = -5, 'it''s' = 0, 'high' = 7)) AS e,
        CAST(NULL AS Nullable(String)) AS absent, '' AS empty, toDate('2020-01-02') AS day
"""
for suffix, form in [("csv", "CSVWithNamesAndTypes"), ("tsv", "TSVWithNamesAndTypes")]:
    Path(f"clickhouse.{suffix}").write_bytes(chdb.query(query, form).bytes())
Path("clickhouse.parquet").write_bytes(chdb.query(query, "Parquet").bytes())

size = {"type": "enum", "name": "size", "symbols": ["small", "medium", "large"]}
shirt = {"type": "record", "name": "shirt", "fields": [{"name": "size", "type": ["null", size]}]}
with open("fastavro.avro", "wb") as file:
    fastavro.writer(file, shirt, [{"size": "large"}, {"size": None}, {"size": "small"}])
