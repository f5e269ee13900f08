"""The everyday queries of engines.py, in SQL and for Polars, and the rows that they run on."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

ROWS, BUYERS = 10_000_000, 100_000
# In alphabetical order, so that strings sort as the enums do.
E = [
    *["cancelled", "delivered", "in_transit", "lost", "new", "on_hold"],
    *["open", "packed", "paid", "refunded", "returned", "shipped"],
]
G = ["app", "phone", "store", "web"]
C = sorted(f"city_{number}" for number in range(1000))
MEMBERS = {"e": E, "g": G, "c": C}
# The columns of each table, and the type of each that is an enum.
TABLES = {
    "t": ["e", "g", "c", "y", "v", "s", "id", "buyer", "ymd", "sold"],
    "d": ["c", "region"],
    "buyers": ["buyer", "name", "home", "way"],
    "days": ["ymd", "season"],
}
KINDS = {"e": "e", "g": "g", "c": "c", "home": "c", "way": "g"}
E_LIST, E_OTHERS, C_LIST = E[::2][:5], E[1::4], C[::20]
STAGES = {label: f"stage_{number % 5}" for number, label in enumerate(E)}


def write_rows(folder: Path) -> None:
    """Writes the tables as Parquet, and four columns of t as CSV. All categories are strings."""
    random = np.random.default_rng(1)
    columns = {
        name: pa.array(labels).take(random.integers(len(labels), size=ROWS))
        for name, labels in MEMBERS.items()
    }
    columns["y"] = pa.array(random.integers(2014, 2026, size=ROWS, dtype=np.int32))
    columns["v"] = pa.array(random.integers(1 << 30, size=ROWS, dtype=np.int32))
    columns["s"] = columns["e"]
    columns["id"] = pa.array(np.arange(ROWS, dtype=np.int32))
    columns["buyer"] = pa.array(random.integers(BUYERS, size=ROWS, dtype=np.int32))
    dates = np.arange("2014-01-01", "2026-01-01", dtype="datetime64[D]").tolist()
    days = pa.array([int(date.strftime("%Y%m%d")) for date in dates], pa.int32())
    columns["ymd"] = days.take(random.integers(len(days), size=ROWS))
    seconds = random.integers(1_400_000_000, 1_750_000_000, size=ROWS)
    columns["sold"] = pa.array(seconds * 1_000_000, pa.timestamp("us"))
    fields = [pa.field(name, column.type, False) for name, column in columns.items()]
    table = pa.table(list(columns.values()), schema=pa.schema(fields))
    pq.write_table(table, folder / "t.parquet")
    pyarrow.csv.write_csv(
        table.select(["e", "g", "y", "v"]),
        folder / "t.csv",
        pyarrow.csv.WriteOptions(quoting_style="none"),
    )
    regions = [f"region_{number % 20}" for number in range(len(C))]
    pq.write_table(pa.table({"c": C, "region": regions}), folder / "d.parquet")
    sources = {"buyer": "id", "home": "c", "way": "g"}
    buyers = {name: columns[source].slice(0, BUYERS) for name, source in sources.items()}
    buyers["name"] = pa.array([f"Buyer number {number}" for number in range(BUYERS)])
    pq.write_table(pa.table(buyers), folder / "buyers.parquet")
    seasons = pa.array([date.month // 3 % 4 for date in dates], pa.int32())
    pq.write_table(pa.table({"ymd": days, "season": seasons}), folder / "days.parquet")


@dataclass
class Frames:
    t: pl.LazyFrame
    d: pl.LazyFrame
    buyers: pl.LazyFrame
    days: pl.LazyFrame
    parquet: pl.LazyFrame
    csv: pl.LazyFrame


@dataclass
class Query:
    title: str
    # `{e}` is the type of e.
    sql: str
    polars: Callable[[Frames], pl.LazyFrame]
    # Whether the rows are so many that they go into a table.
    is_stored: bool = False


def quoted(labels: list[str]) -> str:
    return ", ".join(f"'{label}'" for label in labels)


e, g, c, y, v = map(pl.col, "egcyv")
home, way, season, sold = map(pl.col, ["home", "way", "season", "sold"])
wide = v.cast(pl.Int64)
SIZE = (
    pl.when(v < 200_000_000)
    .then(pl.lit("small"))
    .when(v < 700_000_000)
    .then(pl.lit("medium"))
    .otherwise(pl.lit("large"))
)
BRANCHES = " ".join(f"WHEN '{label}' THEN '{stage}'" for label, stage in STAGES.items())


def rollup(f: Frames) -> pl.LazyFrame:
    both = f.t.group_by(e, g).agg(pl.len(), wide.sum()).cache()
    totals = [pl.col("len").sum(), v.sum()]
    return pl.concat([both, both.group_by(e).agg(totals), both.select(totals)], how="diagonal")


def filter_and_group(rows: pl.LazyFrame) -> pl.LazyFrame:
    return rows.filter(g == "web").group_by(e).agg(pl.len(), wide.sum())


QUERIES = [
    Query(
        "e = 'x'",
        "SELECT count(*) FROM t WHERE e = 'shipped'",
        lambda f: f.t.filter(e == "shipped").select(pl.len()),
    ),
    Query(
        "e IN (5 labels)",
        f"SELECT count(*) FROM t WHERE e IN ({quoted(E_LIST)})",
        lambda f: f.t.filter(e.is_in(E_LIST)).select(pl.len()),
    ),
    Query(
        "c IN (50 labels)",
        f"SELECT count(*) FROM t WHERE c IN ({quoted(C_LIST)})",
        lambda f: f.t.filter(c.is_in(C_LIST)).select(pl.len()),
    ),
    Query(
        "sum(v) WHERE e = 'x'",
        "SELECT sum(v) FROM t WHERE e = 'shipped'",
        lambda f: f.t.filter(e == "shipped").select(wide.sum()),
    ),
    Query(
        "max(v) WHERE e > 'x' AND y >= n",
        "SELECT max(v) FROM t WHERE e > 'open' AND y >= 2020",
        lambda f: f.t.filter((e > "open") & (y >= 2020)).select(v.max()),
    ),
    Query(
        "WHERE upper(text of e) LIKE",
        "SELECT count(*) FROM t WHERE upper(CAST(e AS VARCHAR)) LIKE '%ED'",
        lambda f: f.t.filter(e.cast(pl.String).str.to_uppercase().str.ends_with("ED")).select(
            pl.len()
        ),
    ),
    Query(
        "Two of sum(CASE WHEN e IN ...)",
        f"SELECT sum(CASE WHEN e IN ({quoted(E_LIST)}) THEN v ELSE 0 END) AS a, "
        f"sum(CASE WHEN e IN ({quoted(E_OTHERS)}) THEN v ELSE 0 END) AS b FROM t",
        lambda f: f.t.select(
            a=pl.when(e.is_in(E_LIST)).then(wide).otherwise(0).sum(),
            b=pl.when(e.is_in(E_OTHERS)).then(wide).otherwise(0).sum(),
        ),
    ),
    Query(
        "sum(v * CASE g ... END)",
        "SELECT sum(CAST(v AS BIGINT) * CASE g WHEN 'app' THEN 2 WHEN 'web' THEN 3 ELSE 1 END) "
        "FROM t",
        lambda f: f.t.select(
            (wide * pl.when(g == "app").then(2).when(g == "web").then(3).otherwise(1)).sum()
        ),
    ),
    Query("GROUP BY e", "SELECT e, count(*) FROM t GROUP BY e", lambda f: f.t.group_by(e).len()),
    Query(
        "GROUP BY e, four aggregates",
        "SELECT e, count(*), sum(v), min(v), max(v) FROM t GROUP BY e",
        lambda f: f.t.group_by(e).agg(pl.len(), wide.sum(), low=v.min(), high=v.max()),
    ),
    Query(
        "GROUP BY e, c",
        "SELECT e, c, sum(v) FROM t GROUP BY e, c",
        lambda f: f.t.group_by(e, c).agg(wide.sum()),
    ),
    Query(
        "GROUP BY e, y",
        "SELECT e, y, sum(v) FROM t GROUP BY e, y",
        lambda f: f.t.group_by(e, y).agg(wide.sum()),
    ),
    Query(
        "GROUP BY ROLLUP(e, g)",
        "SELECT e, g, count(*), sum(v) FROM t GROUP BY ROLLUP(e, g)",
        rollup,
    ),
    Query(
        "GROUP BY upper(text of e)",
        "SELECT upper(CAST(e AS VARCHAR)) AS k, count(*) FROM t GROUP BY k",
        lambda f: f.t.group_by(e.cast(pl.String).str.to_uppercase()).len(),
    ),
    Query(
        "GROUP BY CASE e, 12 branches",
        f"SELECT CASE e {BRANCHES} END AS k, sum(v) FROM t GROUP BY k",
        lambda f: f.t.group_by(e.replace_strict(STAGES, return_dtype=pl.String)).agg(wide.sum()),
    ),
    Query(
        "GROUP BY y, a pivot on g",
        "SELECT y, count(*) FILTER (WHERE g = 'app') AS a, sum(v) FILTER (WHERE g = 'web') AS b "
        "FROM t GROUP BY y",
        lambda f: f.t.group_by(y).agg(a=(g == "app").sum(), b=wide.filter(g == "web").sum()),
    ),
    Query(
        "GROUP BY g, count(DISTINCT c)",
        "SELECT g, count(DISTINCT c) FROM t GROUP BY g",
        lambda f: f.t.group_by(g).agg(c.n_unique()),
    ),
    Query(
        "GROUP BY e, count(DISTINCT of 100,000)",
        "SELECT e, count(DISTINCT v % 100000) FROM t GROUP BY e",
        lambda f: f.t.group_by(e).agg((v % 100_000).n_unique()),
    ),
    Query(
        "GROUP BY e, v: a group a row",
        "SELECT e, v, sum(y) AS n FROM t GROUP BY e, v ORDER BY n DESC, e, v LIMIT 10",
        lambda f: (
            f.t.group_by(e, v).agg(n=y.sum()).top_k(10, by=["n", e, v], reverse=[False, True, True])
        ),
    ),
    Query(
        "Join on c, then group",
        "SELECT region, sum(v) FROM t JOIN d ON t.c = d.c GROUP BY region",
        lambda f: f.t.join(f.d, on="c").group_by("region").agg(wide.sum()),
    ),
    Query(
        "Join on c, a value of both",
        "SELECT max(v + length(region)) FROM t JOIN d ON t.c = d.c",
        lambda f: f.t.join(f.d, on="c").select((wide + pl.col("region").str.len_chars()).max()),
    ),
    Query(
        "Rows above the mean of their e",
        "SELECT count(*) FROM t JOIN (SELECT e, avg(v) AS m FROM t GROUP BY e) AS a ON t.e = a.e "
        "WHERE v > m",
        lambda f: f.t.filter(v > v.mean().over(e)).select(pl.len()),
    ),
    Query(
        "c IN (subquery)",
        "SELECT sum(v) FROM t WHERE c IN (SELECT c FROM d WHERE region = 'region_7')",
        lambda f: f.t.join(f.d.filter(pl.col("region") == "region_7"), on="c", how="semi").select(
            wide.sum()
        ),
    ),
    Query(
        "A star of two tables",
        "SELECT way, sum(v) FROM days JOIN t ON t.ymd = days.ymd "
        "JOIN buyers ON t.buyer = buyers.buyer "
        f"WHERE season = 2 AND home IN ({quoted(C_LIST)}) GROUP BY way",
        lambda f: (
            f.t.join(f.buyers.filter(home.is_in(C_LIST)), on="buyer")
            .join(f.days.filter(season == 2), on="ymd")
            .group_by(way)
            .agg(wide.sum())
        ),
    ),
    Query(
        "A snowflake",
        "SELECT e, sum(v) FROM t JOIN buyers ON t.buyer = buyers.buyer JOIN d ON home = d.c "
        "WHERE region = 'region_7' GROUP BY e",
        lambda f: (
            f.t.join(
                f.buyers.join(
                    f.d.filter(pl.col("region") == "region_7"), left_on="home", right_on="c"
                ),
                on="buyer",
            )
            .group_by(e)
            .agg(wide.sum())
        ),
    ),
    Query(
        "A star, grouped by a name",
        "SELECT name, way, sum(v) AS total FROM t JOIN buyers ON t.buyer = buyers.buyer "
        "GROUP BY name, way ORDER BY total DESC LIMIT 10",
        lambda f: (
            f.t.join(f.buyers, on="buyer")
            .group_by("name", way)
            .agg(total=wide.sum())
            .top_k(10, by="total")
        ),
    ),
    Query(
        "A semi join and a left join",
        "SELECT g, count(*), count(home) FROM t LEFT JOIN "
        "(SELECT * FROM buyers WHERE way = 'app') AS b ON t.buyer = b.buyer "
        "WHERE ymd IN (SELECT ymd FROM days WHERE season = 0) GROUP BY g",
        lambda f: (
            f.t.join(f.days.filter(season == 0), on="ymd", how="semi")
            .join(f.buyers.filter(way == "app"), on="buyer", how="left")
            .group_by(g)
            .agg(pl.len(), home.count())
        ),
    ),
    Query(
        "GROUP BY e, a whole float",
        "SELECT e, max(n) FROM (SELECT e, count(*) AS n FROM t "
        "GROUP BY e, floor(CAST(v AS DOUBLE) / 8388608)) AS a GROUP BY e",
        lambda f: (
            f.t.group_by(e, (v / 8388608).floor()).agg(n=pl.len()).group_by(e).agg(pl.max("n"))
        ),
    ),
    Query(
        "GROUP BY e, a CASE of three buckets",
        "SELECT e, CASE WHEN v < 200000000 THEN 'small' WHEN v < 700000000 THEN 'medium' "
        "ELSE 'large' END AS size, count(*) FROM t GROUP BY e, size",
        lambda f: f.t.group_by(e, SIZE).agg(pl.len()),
    ),
    Query(
        "GROUP BY e, a time's month",
        "SELECT e, max(n) FROM (SELECT e, count(*) AS n FROM t "
        "GROUP BY e, date_trunc('month', sold)) AS a GROUP BY e",
        lambda f: (
            f.t.group_by(e, sold.dt.truncate("1mo")).agg(n=pl.len()).group_by(e).agg(pl.max("n"))
        ),
    ),
    Query(
        "GROUP BY c, stddev",
        "SELECT c, CAST(floor(stddev_pop(v) / 10000) AS BIGINT) FROM t GROUP BY c",
        lambda f: f.t.group_by(c).agg((v.std(0) / 10000).floor().cast(pl.Int64)),
    ),
    Query(
        "GROUP BY c, median",
        "SELECT c, CAST(floor(median(CAST(v AS DOUBLE))) AS BIGINT) FROM t GROUP BY c",
        lambda f: f.t.group_by(c).agg(v.median().floor().cast(pl.Int64)),
    ),
    Query(
        "The latest row of each c",
        "SELECT c, v FROM (SELECT c, v, row_number() OVER (PARTITION BY c ORDER BY id DESC) AS n "
        "FROM t) AS ranked WHERE n = 1",
        lambda f: f.t.group_by(c).agg(v.get(pl.col("id").arg_max())),
    ),
    Query(
        "lag by c",
        "SELECT max(v - earlier) FROM (SELECT v, lag(v, 1, 0) OVER (PARTITION BY c ORDER BY id) "
        "AS earlier FROM t) AS a",
        lambda f: f.t.select((v - v.shift(1, fill_value=0).over(c, order_by="id")).max()),
    ),
    Query(
        "A running sum by c",
        "SELECT max(total - v) FROM (SELECT v, sum(v) OVER (PARTITION BY c ORDER BY id) AS total "
        "FROM t) AS a",
        lambda f: f.t.select((wide.cum_sum().over(c, order_by="id") - v).max()),
    ),
    Query(
        "A sum over a RANGE, by c",
        "SELECT max(total) FROM (SELECT sum(v) OVER (PARTITION BY c ORDER BY id "
        "RANGE BETWEEN 9999 PRECEDING AND CURRENT ROW) AS total FROM t) AS a",
        lambda f: f.t.select(wide.rolling_sum_by("id", "10000i").over(c).max()),
    ),
    Query(
        "ORDER BY e LIMIT 10",
        "SELECT e FROM t ORDER BY e LIMIT 10",
        lambda f: f.t.select(e).sort(e).head(10),
    ),
    Query(
        "ORDER BY e DESC, v LIMIT 10",
        "SELECT e, v FROM t ORDER BY e DESC, v LIMIT 10",
        lambda f: f.t.select(e, v).sort(e, v, descending=[True, False]).head(10),
    ),
    Query(
        "WHERE g = 'x' ORDER BY v LIMIT 10",
        "SELECT e, c, y, v FROM t WHERE g = 'web' ORDER BY v, id LIMIT 10",
        lambda f: f.t.filter(g == "web").bottom_k(10, by=[v, "id"]).select(e, c, y, v),
    ),
    Query(
        "ORDER BY e, all rows",
        "SELECT e, v FROM t ORDER BY e",
        lambda f: f.t.select(e, v).sort(e),
        is_stored=True,
    ),
    Query(
        "ORDER BY e, v, all rows",
        "SELECT e, v FROM t ORDER BY e, v",
        lambda f: f.t.select(e, v).sort(e, v),
        is_stored=True,
    ),
    Query(
        "The top 3 of each e",
        "SELECT e, v FROM (SELECT e, v, row_number() OVER (PARTITION BY e ORDER BY v DESC) AS n "
        "FROM t) AS ranked WHERE n <= 3",
        lambda f: f.t.group_by(e).agg(v.top_k(3)).explode("v"),
    ),
    Query(
        "max(CAST(s AS enum))",
        "SELECT max(CAST(s AS {e})) FROM t",
        lambda f: f.t.select(pl.col("s").cast(pl.Enum(E)).max()),
    ),
    Query(
        "Parquet strings as enums: filter, group",
        "SELECT e, count(*), sum(v) FROM parquet_rows WHERE g = 'web' GROUP BY e",
        lambda f: filter_and_group(f.parquet),
    ),
    Query(
        "CSV: filter, group",
        "SELECT e, count(*), sum(v) FROM csv_rows WHERE g = 'web' GROUP BY e",
        lambda f: filter_and_group(f.csv),
    ),
]
