//! Joins of a large table with small ones, and scans that filter before they decode.

use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

use arrow::datatypes::DataType;
use datafusion::common::exec_err;
use datafusion::functions_aggregate::min_max::MaxAccumulator;
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{ColumnarValue, Volatility, create_udaf, create_udf};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionConfig;

use crate::operators::both_ways;
use crate::support::{Scratch, physical_plan, session_with};

const TABLES: [(&str, &str); 5] = [
    (
        "sales",
        "SELECT value AS id, nullif(value * 7 % 210, 3) AS shop, value * 13 % 55 AS item, \
         20200101 + value % 3 * 10000 + value % 11 * 100 + value % 28 AS day, \
         CAST(nullif(value * 31 % 4, 0) AS $E) AS e, nullif(value % 97, 5) / 4.0 AS x, \
         'note ' || (value % 1000) AS note, CAST(nullif(value % 89, 7) - 20 AS DECIMAL(7, 2)) AS cost FROM range(6000)",
    ),
    (
        "shops",
        "SELECT value AS shop, value % 9 AS town, CAST(value % 3 + 1 AS $E) AS size, \
         'owner number ' || nullif(value % 70, 1) AS owner FROM range(200)",
    ),
    ("towns", "SELECT value AS town, CAST(value % 3 + 1 AS $E) AS rent FROM range(8)"),
    (
        "items",
        "SELECT value % 50 AS item, CAST(value % 2 + 1 AS $E) AS price, 'make ' || (value % 4) AS make FROM range(53)",
    ),
    (
        "days",
        "SELECT 20200101 + value / 336 * 10000 + value / 28 % 12 * 100 + value % 28 AS day, \
         value / 336 AS year FROM range(1008)",
    ),
];

/// The tables in memory, or in files that are written with these options.
async fn shop(partitions: usize, files: Option<(&str, &str)>) -> Scratch {
    let config = SessionConfig::new().with_target_partitions(partitions).with_batch_size(512);
    let config = config.set_usize("datafusion.optimizer.repartition_file_min_size", 1);
    let scratch = Scratch::of(session_with(config));
    for (name, rows) in TABLES {
        let statements = match files {
            None => format!("CREATE TABLE {name} AS {rows}"),
            Some((settings, options)) => format!(
                "SET {settings}; COPY ({rows}) TO '@/{name}.parquet' OPTIONS ({options}); \
                 CREATE EXTERNAL TABLE {name} STORED AS PARQUET LOCATION '@/{name}.parquet'"
            ),
        };
        scratch.run(&statements).await;
    }
    scratch
}

const STATISTICS: &str = "datafusion.execution.collect_statistics = true";
const FILES: [(&str, &str); 6] = [
    (
        STATISTICS,
        "'format.max_row_group_size' '1000', 'format.data_page_row_count_limit' '100', 'format.write_batch_size' '100'",
    ),
    ("datafusion.execution.collect_statistics = false", "'format.statistics_enabled' 'none'"),
    (
        STATISTICS,
        "'format.writer_version' '2.0', 'format.dictionary_page_size_limit' '100', 'format.write_batch_size' '64'",
    ),
    (STATISTICS, "'format.dictionary_enabled' 'false', 'format.bloom_filter_on_write' 'true'"),
    (STATISTICS, "'enum.encoding' 'labels', 'format.max_row_group_size' '2500'"),
    (STATISTICS, "'enum.encoding' 'labels', 'format.dictionary_enabled' 'false'"),
];

async fn assert_same(scratch: &Scratch, query: &str, operator: &str) {
    let [(_, stock), (plan, fast)] = both_ways(&scratch.ctx, query).await;
    assert!(stock == fast && plan.contains(operator), "{query}\n{plan}");
}

#[tokio::test]
async fn stars_and_snowflakes_give_the_same_rows() {
    let queries = [
        "SELECT year, size, sum(id) FROM days, shops, sales WHERE days.day = sales.day AND shops.shop = sales.shop AND size <> 'mid' AND year = 1 GROUP BY 1, 2",
        "SELECT id, price, note FROM items JOIN sales USING (item) JOIN shops USING (shop) WHERE size = 'low' AND price = 'mid'",
        "SELECT id FROM sales JOIN items USING (item) JOIN shops USING (shop) WHERE price = 'low' AND size = 'mid'",
        "SELECT id FROM sales LEFT JOIN items ON sales.item = items.item AND price = 'low'",
        "SELECT id FROM sales LEFT JOIN shops ON sales.shop = shops.shop AND size = 'low'",
        "SELECT rent, e, count(*) FROM towns JOIN shops USING (town) JOIN sales USING (shop) WHERE rent > 'low' GROUP BY 1, 2",
        "SELECT e, sum(x) FROM sales JOIN shops USING (shop) JOIN towns ON size = rent WHERE towns.town = 4 GROUP BY e",
        "SELECT id, size FROM sales LEFT JOIN shops USING (shop) JOIN days USING (day) WHERE year = 2",
        "SELECT id, size FROM shops LEFT JOIN sales ON shops.shop = sales.shop AND e = 'low' JOIN towns USING (town) WHERE rent = 'low'",
        "SELECT id FROM sales WHERE shop IN (SELECT shop FROM shops WHERE size = 'high') AND item NOT IN (SELECT item FROM items WHERE price = 'low')",
        "SELECT id FROM sales s JOIN days USING (day) WHERE year = 0 AND NOT EXISTS (SELECT 1 FROM shops WHERE shop = s.shop AND size = 'low')",
        "SELECT count(*), sum(x) FROM sales JOIN shops ON sales.shop = shops.shop AND e = size JOIN items ON sales.item = items.item AND price < size",
        "SELECT id FROM sales JOIN shops USING (shop) JOIN items USING (item) WHERE town > 99 AND size = price",
        "SELECT s.id, r.id, s.cost FROM sales s LEFT JOIN (SELECT * FROM sales WHERE e = 'low') r USING (shop, item) JOIN days ON days.day = s.day WHERE year = 1 AND s.cost > 9",
        "SELECT town, id FROM shops JOIN (SELECT * FROM sales s WHERE EXISTS (SELECT 1 FROM sales WHERE shop = s.shop AND id > s.id + 5000)) USING (shop) WHERE size = 'low'",
        "SELECT town, id FROM shops JOIN (SELECT * FROM sales s WHERE e = 'low' OR NOT EXISTS (SELECT 1 FROM sales WHERE id = s.id + 3000)) USING (shop) WHERE size = 'low'",
    ];
    for (number, files) in [None].into_iter().chain(FILES.map(Some)).enumerate() {
        let scratch = shop(1 + number % 3, files).await;
        for query in queries {
            assert_same(&scratch, query, "EnumJoinExec").await;
        }
    }
}

#[tokio::test]
async fn keys_far_apart_sieve_the_facts_and_do_not_decide_the_join() {
    let scratch = shop(2, None).await;
    let tables = "CREATE TABLE orders AS SELECT id, nullif(id - 3000, 0) * 982451653 AS k FROM sales; \
                  CREATE TABLE chosen AS SELECT shop * shop * -982451653 AS k, size FROM shops";
    scratch.run(tables).await;
    let chosen = "(SELECT k FROM chosen WHERE size = 'low')";
    for rows in [
        format!("JOIN {chosen} USING (k)"),
        format!("LEFT JOIN {chosen} c ON c.k = orders.k WHERE c.k IS NULL"),
        format!("WHERE k IN {chosen}"),
        format!("WHERE k NOT IN {chosen}"),
    ] {
        assert_same(&scratch, &format!("SELECT id FROM orders {rows}"), "EnumJoinExec").await;
    }
    // The filter below the join gives only the rows that the sieve leaves.
    let query =
        format!("EXPLAIN ANALYZE SELECT id FROM orders JOIN {chosen} USING (k) WHERE id >= 0");
    let plan = scratch.run(&query).await.concat();
    let (_, filter) = plan.split_once("enum_compare(id").unwrap();
    let rows = filter.split_once("output_rows=").unwrap().1.split(',').next().unwrap();
    assert!(rows.parse::<usize>().is_ok_and(|rows| rows < 600), "{plan}");
}

#[tokio::test]
async fn facts_are_grouped_by_their_keys_before_they_get_text() {
    let queries = [
        "SELECT owner, size, count(*), avg(x), max(e) FROM sales JOIN shops USING (shop) GROUP BY 1, 2",
        "SELECT owner, e = 'low', sum(id) FILTER (WHERE x > 9) FROM sales LEFT JOIN shops USING (shop) GROUP BY 1, 2",
        "SELECT DISTINCT upper(owner), x > 3 FROM shops JOIN sales USING (shop) WHERE size = 'low'",
        "SELECT make, e, sum(cost * (1 - cost) / 2), sum(cost * item), avg(cost) FROM sales JOIN items USING (item) GROUP BY 1, 2",
        "SELECT make, count(x) FROM items JOIN sales USING (item) JOIN shops USING (shop) WHERE size = 'mid' GROUP BY 1",
        "SELECT make, year, min(id) FROM sales JOIN items USING (item) JOIN days USING (day) WHERE year = 1 AND price > 'low' GROUP BY 1, 2",
        "SELECT owner, rent, sum(id) FROM sales JOIN shops USING (shop) JOIN towns USING (town) GROUP BY 1, 2",
        "SELECT make, count(*) FROM sales JOIN items ON sales.item = items.item AND e < price GROUP BY 1",
        "SELECT make || toString(e), count(*) FROM sales JOIN items USING (item) GROUP BY 1",
        "SELECT size, owner, grouping(size, owner), count(*), avg(x) FROM sales JOIN shops USING (shop) GROUP BY ROLLUP (size, owner)",
        "SELECT make, e, grouping(e), sum(cost) FROM sales LEFT JOIN items USING (item) GROUP BY CUBE (make, e)",
        "SELECT owner, count(x), max(e) FROM sales JOIN shops USING (shop) GROUP BY GROUPING SETS ((owner), (), (owner), ())",
        "SELECT owner, count(*), sum(id) FROM sales JOIN shops USING (shop) WHERE size = 'low' AND town % 7 > 6 GROUP BY ROLLUP (owner)",
        "SELECT town, e, count(*) FROM sales JOIN towns ON e = rent GROUP BY ROLLUP (town, e) ORDER BY 1, 2, 3",
    ];
    for (number, files) in [None, None, Some(FILES[0])].into_iter().enumerate() {
        let scratch = shop(1 + number % 2, files).await;
        for query in queries {
            assert_same(&scratch, query, "key_0").await;
        }
    }
}

#[tokio::test]
async fn facts_are_not_grouped_early_where_that_could_fail_or_would_not_pay() {
    let scratch = shop(2, None).await;
    let (number, pure) = (DataType::Int64, Volatility::Immutable);
    let largest =
        Arc::new(
            |_: AccumulatorArgs| Ok(Box::new(MaxAccumulator::try_new(&DataType::Int64)?) as _),
        );
    let (arguments, state) = (vec![number.clone()], Arc::new(vec![number.clone()]));
    scratch.ctx.register_udaf(create_udaf(
        "own_max",
        arguments,
        number.into(),
        pure,
        largest,
        state,
    ));
    for query in [
        "SELECT owner, size, own_max(id) FROM sales JOIN shops USING (shop) GROUP BY 1, 2",
        "SELECT owner, sum(100 / (shop - 203)) FROM sales JOIN shops USING (shop) WHERE size = 'low' GROUP BY 1",
        "SELECT owner, sum(cost / (shop - 203)) FROM sales JOIN shops USING (shop) WHERE size = 'low' GROUP BY 1",
        "SELECT owner, sum(CAST(shop / 200 AS DECIMAL(38, 0)) * 9000000000000000000 * 9000000000000000000 * 9) \
         FROM sales JOIN shops USING (shop) WHERE size = 'low' GROUP BY 1",
        "SELECT owner, make, size, count(*) FROM sales JOIN shops USING (shop) JOIN items USING (item) GROUP BY 1, 2, 3",
        "SELECT owner, size, id, count(*) FROM sales JOIN shops USING (shop) GROUP BY 1, 2, 3",
        "SELECT make, price, count(*) FROM sales JOIN items ON sales.item + 1 = items.item GROUP BY 1, 2",
        "SELECT note, size, count(*) FROM sales JOIN shops USING (shop) GROUP BY 1, 2",
    ] {
        let [(_, stock), (plan, fast)] = both_ways(&scratch.ctx, query).await;
        assert!(!stock.is_empty() && stock == fast && !plan.contains("key_0"), "{query}\n{plan}");
    }
}

#[tokio::test]
async fn an_outer_join_is_inner_where_a_later_key_drops_its_unmatched_rows() {
    let scratch = shop(2, None).await;
    let columns = "(shop BIGINT, town BIGINT, size $E)";
    scratch
        .run(&format!("CREATE TABLE stores {columns} AS SELECT shop, town, size FROM shops"))
        .await;
    for (joins, is_outer) in [
        ("sales LEFT JOIN stores USING (shop) JOIN towns USING (town)", false),
        (
            "stores RIGHT JOIN sales ON stores.shop = sales.shop AND e < size JOIN towns USING (town)",
            false,
        ),
        ("sales LEFT JOIN stores USING (shop) JOIN towns ON towns.town = item", true),
        (
            "sales LEFT JOIN stores USING (shop) JOIN towns ON towns.town = coalesce(stores.town, 2)",
            true,
        ),
        ("sales LEFT JOIN stores USING (shop) LEFT JOIN towns USING (town)", true),
        // These columns are NOT NULL, which those of the result are not.
        ("sales LEFT JOIN shops USING (shop) JOIN towns USING (town)", true),
    ] {
        let query = format!("SELECT id, size, rent FROM {joins}");
        let [(_, stock), (plan, fast)] = both_ways(&scratch.ctx, &query).await;
        assert!(stock == fast && plan.contains("join_type=Right") == is_outer, "{query}\n{plan}");
    }
}

#[tokio::test]
async fn the_large_table_is_never_collected() {
    fn collects_sales(plan: &dyn ExecutionPlan, is_collected: bool) -> bool {
        let (children, is_join) = (plan.children(), plan.name().ends_with("JoinExec"));
        let mut sides = children.iter().enumerate();
        is_collected && plan.schema().column_with_name("id").is_some()
            || sides.any(|(side, child)| collects_sales(child.as_ref(), is_join && side == 0))
    }
    for files in [None, Some(FILES[0]), Some(FILES[1])] {
        let scratch = shop(2, files).await;
        for order in ["sales, shops, items", "shops, sales, items", "items, sales, shops"] {
            let query = format!(
                "SELECT size, price, sum(id) FROM {order} WHERE sales.shop = shops.shop \
                 AND sales.item = items.item AND e = 'low' AND size = 'low' GROUP BY 1, 2"
            );
            let plan = physical_plan(&scratch.ctx, &query).await;
            assert!(!collects_sales(plan.as_ref(), false), "{order} in {files:?}");
        }
    }
}

#[tokio::test]
async fn a_dimension_with_more_rows_than_the_facts_is_collected_too() {
    let scratch = shop(2, None).await;
    let tables = "CREATE TABLE people AS SELECT value AS person, CAST(value % 3 + 1 AS $E) AS age FROM range(300000); \
                  CREATE TABLE visits AS SELECT value * 7 % 300000 AS person, value % 200 AS shop FROM range(200000)";
    scratch.run(tables).await;
    let query = "SELECT size, max(person) FROM people JOIN visits USING (person) JOIN shops USING (shop) \
                 WHERE age = 'low' GROUP BY size";
    let [(_, stock), (plan, fast)] = both_ways(&scratch.ctx, query).await;
    assert_eq!(
        (plan.matches("EnumJoinExec: mode=CollectLeft").count(), fast),
        (2, stock),
        "{plan}"
    );
    assert!(plan.find("enum_compare(age") < plan.rfind("DataSourceExec"), "{plan}");
}

#[tokio::test]
async fn a_scan_that_filters_its_pages_gives_the_same_rows() {
    let filters = [
        "e = 'low'",
        "e IS NULL",
        "e IN ('low', 'high') AND shop BETWEEN 7 AND 90 AND x < 3",
        "e <> 'mid' AND id BETWEEN 1500 AND 1520",
        "(e > 'low' OR x IS NULL) AND day = 20210202",
        "shop IS NULL OR shop > 200",
        "note = 'note 7' AND e IS NOT NULL",
        "item = 77",
        "id BETWEEN 1250 AND 1620 AND e > 'low'",
        "(id < 420 OR id > 5700) AND (cost < -3.5 OR cost IS NULL)",
        "CASE WHEN item <> 0 THEN 100 / item END = 4",
    ];
    for (number, files) in FILES.into_iter().enumerate() {
        let scratch = shop(1 + number % 3, Some(files)).await;
        for filter in filters {
            assert_same(&scratch, &format!("SELECT * FROM sales WHERE {filter}"), "decodes pages")
                .await;
        }
    }
}

#[tokio::test]
async fn few_rows_are_picked_with_their_nulls() {
    let first = ["item = 7", "shop = 14", "x IS NULL", "cost = 3", "id IN (0, 99, 100, 5999)"];
    let second = ["id >= 0", "e IS NULL", "e = 'mid' AND x > 4", "(shop IS NULL OR cost > 0)"];
    for (number, files) in [None].into_iter().chain(FILES.map(Some)).enumerate() {
        let scratch = shop(1 + number % 3, files).await;
        let operator = if files.is_some() { "decodes pages" } else { "EnumFilterExec" };
        for (first, second) in first.iter().flat_map(|first| second.map(|second| (first, second))) {
            let query = format!("SELECT * FROM sales WHERE {first} AND {second}");
            assert_same(&scratch, &query, operator).await;
        }
    }
}

#[tokio::test]
async fn few_rows_of_large_enums_give_the_same_groups() {
    let scratch = shop(2, None).await;
    let members = |step: i32| {
        let members = (0..900).map(|at| format!("'m{at}' = {}", at * step - 400));
        format!("Enum16({})", Vec::from_iter(members).join(", "))
    };
    let (dense, sparse) = (members(1), members(30));
    let table = format!(
        "CREATE TABLE pairs AS SELECT id, CAST('m' || (shop + 350) AS {dense}) AS a, \
         CAST('m' || (id % 900) AS {sparse}) AS b FROM sales"
    );
    scratch.run(&table).await;
    for filter in ["b IN ('m3', 'm4')", "a = 'm399'", "a IS NULL", "id = 899", "id % 50 = 1"] {
        for keys in ["a, b", "b, id % 3, a", "ROLLUP (a, b)"] {
            let query = format!("SELECT a, b, sum(id) FROM pairs WHERE {filter} GROUP BY {keys}");
            assert_same(&scratch, &query, "EnumAggregateExec").await;
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn both_partitions_of_a_join_probe_at_once() {
    let scratch = shop(2, None).await;
    let identity = |name, before: Box<dyn Fn() -> bool + Send + Sync>| {
        let call = move |values: &[ColumnarValue]| match before() {
            true => Ok(values[0].clone()),
            false => exec_err!("the other partition has not started"),
        };
        let (number, call) = (DataType::Int64, Arc::new(call));
        create_udf(name, vec![number.clone()], number, Volatility::Volatile, call)
    };
    // Long enough for the other partition to come and wait, and too short for the build to yield.
    let sleep = || {
        std::thread::sleep(Duration::from_millis(5));
        true
    };
    scratch.ctx.register_udf(identity("slow", Box::new(sleep)));
    // One row in one partition, so that `slow` runs in the build itself, and in no task of its own.
    let query = "SELECT max(meet(id + late)) FROM sales JOIN (SELECT max(town) AS town, \
                 slow(max(town)) AS late FROM towns WHERE rent = 'low') ON town = item";
    // Which thread runs which partition is up to the runtime.
    for _ in 0..20 {
        let (calls, changed) = (Mutex::new(0), Condvar::new());
        let meet = move || {
            *calls.lock().unwrap() += 1;
            changed.notify_all();
            let limit = Duration::from_secs(30);
            let waited = changed.wait_timeout_while(calls.lock().unwrap(), limit, |n| *n < 2);
            !waited.unwrap().1.timed_out()
        };
        scratch.ctx.register_udf(identity("meet", Box::new(meet)));
        scratch.run(query).await;
    }
    assert_same(&scratch, query, "EnumJoinExec: mode=CollectLeft").await;
}

#[tokio::test]
async fn two_large_sides_without_a_lookup_are_partitioned() {
    // So few bytes DataFusion would collect by itself.
    let config = SessionConfig::new().with_target_partitions(2);
    let config = config.set_usize("datafusion.optimizer.hash_join_single_partition_threshold", 0);
    let scratch = Scratch::of(session_with(config));
    let rows = "SELECT value AS id, to_timestamp(value) AS at, CAST(value % 3 + 1 AS $E) AS e \
                FROM range(140000)";
    scratch.run(&format!("CREATE TABLE t AS {rows}")).await;
    let query = "SELECT a.e, count(*) FROM t a JOIN t b ON a.id = b.id";
    assert_same(&scratch, &format!("{query} GROUP BY 1"), "mode=CollectLeft").await;
    for query in [format!("{query} AND a.e = b.e"), query.replace(".id", ".at")] {
        assert_same(&scratch, &format!("{query} GROUP BY 1"), "mode=Partitioned").await;
    }
}
