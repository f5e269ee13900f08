//! An object store that is not the local disk.

use datafusion::dataframe::DataFrameWriteOptions;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::object_store::ObjectStore;
use datafusion::object_store::memory::InMemory;

use super::*;

fn with_store() -> (SessionContext, Arc<InMemory>) {
    let (ctx, store) = (with_t(), Arc::new(InMemory::new()));
    let url = ObjectStoreUrl::parse("memory://store").unwrap();
    ctx.register_object_store(url.as_ref(), store.clone());
    (ctx, store)
}

async fn top_level(store: &InMemory) -> Vec<String> {
    let listed = store.list_with_delimiter(None).await.unwrap();
    let objects = listed.objects.iter().map(|object| object.location.to_string());
    objects.chain(listed.common_prefixes.iter().map(|prefix| prefix.to_string())).collect()
}

#[tokio::test]
async fn staged_writes_to_a_store_in_memory() {
    for format in ["parquet", "arrow", "csv", "json"] {
        let (ctx, store) = with_store();
        let place = format!("STORED AS {format} PARTITIONED BY (e) LOCATION 'memory://store/d/'");
        run(&ctx, &format!("CREATE EXTERNAL TABLE f (id INT, e {LEVEL}) {place}")).await;
        run(&ctx, "INSERT INTO f SELECT * FROM t WHERE id < 4").await;
        run(&ctx, "INSERT INTO f VALUES (9, 'mid')").await;
        let bad = "INSERT INTO f SELECT id, CASE WHEN id < 3 THEN 'low' ELSE 'nope' END FROM t";
        assert!(try_run(&ctx, bad).await.is_err());
        assert_eq!(
            run(&ctx, "SELECT * FROM f WHERE e > 'low' ORDER BY e").await,
            "9|mid 1|high 3|7"
        );
        assert_eq!(run(&ctx, "SELECT count(*) FROM f").await, "4", "{format}");
        assert_eq!(top_level(&store).await, ["d"]);
        let folder = datafusion::object_store::path::Path::from("d");
        let inside = store.list_with_delimiter(Some(&folder)).await.unwrap().common_prefixes;
        assert_eq!(inside.len(), 4, "{format}: {inside:?}");
    }
}

#[tokio::test]
async fn a_frame_writes_to_the_root_of_a_store_and_reads_back() {
    let (ctx, store) = with_store();
    let (t, path) = (ctx.table("t").await.unwrap(), "memory://store/t.parquet");
    t.write_parquet(path, DataFrameWriteOptions::new(), None).await.unwrap();
    assert_eq!(top_level(&store).await, ["t.parquet"]);
    let ours = sql::read(&ctx, path).await.unwrap();
    let stock =
        ctx.read_parquet(path, datafusion::prelude::ParquetReadOptions::default()).await.unwrap();
    for frame in [ours, stock] {
        assert_eq!(shown(frame.filter(col("e").eq(lit("7"))).unwrap()).await, "3|7");
    }
}
