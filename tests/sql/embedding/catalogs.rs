//! Catalogs and schemas of the program's own.

use datafusion::catalog::{CatalogProvider, MemorySchemaProvider, SchemaProvider};

use super::*;

#[derive(Debug)]
struct MyCatalog(Arc<MemorySchemaProvider>);

impl CatalogProvider for MyCatalog {
    fn schema_names(&self) -> Vec<String> {
        vec!["s".into()]
    }

    fn schema(&self, name: &str) -> Option<Arc<dyn SchemaProvider>> {
        (name == "s").then(|| self.0.clone() as Arc<dyn SchemaProvider>)
    }
}

#[tokio::test]
async fn own_catalog_serves_enums() {
    let ctx = session();
    ctx.register_catalog("c", Arc::new(MyCatalog(Arc::new(MemorySchemaProvider::new()))));
    ctx.register_batch("c.s.t", batch()).unwrap();
    assert_eq!(run(&ctx, "SELECT max(e) FROM c.s.t").await, "7");
    let table = ctx.table_provider("c.s.t").await.unwrap();
    assert!(table.downcast_ref::<MemTable>().is_some());
}

#[tokio::test]
async fn own_catalog_can_be_downcast() {
    let ctx = session();
    ctx.register_catalog("c", Arc::new(MyCatalog(Arc::new(MemorySchemaProvider::new()))));
    assert!(ctx.catalog("c").unwrap().downcast_ref::<MyCatalog>().is_some());
}

/// DataFusion's own `refresh_catalogs` downcasts the schema, so it finds nothing to do. No enums here.
#[tokio::test]
async fn refresh_catalogs_still_finds_tables() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("orders.csv"), "id\n1\n").unwrap();
    for is_registered in [false, true] {
        let config = SessionConfig::new()
            .set_str("datafusion.catalog.location", &format!("file://{}", folder.path().display()))
            .set_str("datafusion.catalog.format", "CSV");
        let ctx = SessionContext::new_with_config(config);
        if is_registered {
            sql::register(&ctx).unwrap();
        }
        ctx.refresh_catalogs().await.unwrap();
        let names = ctx.catalog("datafusion").unwrap().schema("default").unwrap().table_names();
        assert_eq!(names, ["orders"], "registered: {is_registered}");
    }
}

#[tokio::test]
async fn views_tables_and_pg_enum_work_in_an_own_catalog() {
    let ctx = session();
    ctx.register_catalog("c", Arc::new(MyCatalog(Arc::new(MemorySchemaProvider::new()))));
    run(&ctx, "SET datafusion.catalog.default_catalog = 'c'").await;
    run(&ctx, "SET datafusion.catalog.default_schema = 's'").await;
    ctx.register_batch("t", batch()).unwrap();
    run(&ctx, "CREATE VIEW v AS SELECT id, e FROM t WHERE e IN ('7', 'low')").await;
    run(&ctx, "CREATE VIEW w AS SELECT e FROM v WHERE e > 'low'").await;
    assert_eq!(run(&ctx, "SELECT id FROM v ORDER BY id").await, "2 3");
    assert_eq!(run(&ctx, "SELECT x.e FROM w x").await, "7");

    run(&ctx, "CREATE TABLE unused (e Enum8('x'))").await;
    run(&ctx, &format!("CREATE TABLE u (e {LEVEL}) AS SELECT '7'")).await;
    assert_eq!(run(&ctx, "SELECT e FROM u").await, "7");

    sql::execute(&ctx, "CREATE TYPE size AS ENUM ('s', 'm')").await.unwrap();
    assert_eq!(run(&ctx, "SELECT count(*) FROM pg_enum, pg_catalog.pg_type").await, "2");
}
