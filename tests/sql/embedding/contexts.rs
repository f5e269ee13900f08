//! Several contexts made from one state, as in a server.

use super::*;

#[tokio::test]
async fn register_twice_changes_nothing() {
    let ctx = with_t();
    sql::execute(&ctx, "CREATE TYPE size AS ENUM ('s', 'm')").await.unwrap();
    let rules = |ctx: &SessionContext| {
        let state = ctx.state();
        (state.analyzer().rules.len(), state.optimizers().len(), state.physical_optimizers().len())
    };
    let before = rules(&ctx);
    sql::register(&ctx).unwrap();
    assert_eq!(rules(&ctx), before);
    assert_eq!(run(&ctx, "SELECT CAST('m' AS size), max(e) FROM t").await, "m|7");
}

#[tokio::test]
async fn a_view_is_planned_in_its_own_context() {
    let ctx = with_t();
    run(&ctx, "CREATE SCHEMA tenant").await;
    run(&ctx, &format!("CREATE TABLE tenant.t (id INT, e {LEVEL}) AS VALUES (99, '7')")).await;
    let request = SessionContext::new_with_state(ctx.state());
    run(&request, "SET datafusion.catalog.default_schema = 'tenant'").await;
    sql::register(&request).unwrap();
    run(&ctx, "CREATE VIEW v AS SELECT id FROM t WHERE e = '7'").await;
    assert_eq!(run(&ctx, "SELECT * FROM v").await, "3");
}

/// Each tenant has a table `t` with its own number, and a type `st` with its own label.
async fn with_tenants(count: usize) -> SessionContext {
    let ctx = session();
    for n in 0..count {
        for statement in [
            format!("CREATE SCHEMA t{n}"),
            format!("CREATE TYPE t{n}.st AS ENUM ('label{n}')"),
            format!("CREATE TABLE t{n}.t (id INT, e {LEVEL}) AS VALUES ({n}, '7'), (-1, 'high')"),
        ] {
            sql::execute(&ctx, &statement).await.unwrap();
        }
    }
    ctx
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn requests_that_run_at_once_use_their_own_contexts() {
    let state = with_tenants(8).await.state();
    let requests = (0..8).map(|n| {
        let state = state.clone();
        tokio::spawn(async move {
            for round in 0..6 {
                let ctx = SessionContext::new_with_state(state.clone());
                run(&ctx, &format!("SET datafusion.catalog.default_schema = 't{n}'")).await;
                let is_plain = round % 2 == 0;
                if is_plain {
                    sql::register(&ctx).unwrap();
                }
                let view = "CREATE OR REPLACE VIEW v AS SELECT id, enum_first(NULL::st) FROM t WHERE e = '7'";
                if is_plain { ctx.sql(view).await } else { sql::execute(&ctx, view).await }.unwrap();
                tokio::task::yield_now().await;
                assert_eq!(run(&ctx, "SELECT * FROM v").await, format!("{n}|label{n}"));
            }
        })
    });
    futures::future::try_join_all(requests).await.unwrap();
}

#[tokio::test]
async fn a_context_that_was_never_registered_gets_its_own_view_or_an_error() {
    let origin = with_tenants(2).await;
    run(&origin, "SET datafusion.catalog.default_schema = 't0'").await;
    let ctx = SessionContext::new_with_state(origin.state());
    run(&ctx, "SET datafusion.catalog.default_schema = 't1'").await;
    let query = "AS SELECT id, enum_first(NULL::st) FROM t WHERE e = '7'";
    assert_error(try_run(&ctx, &format!("CREATE VIEW t1.v {query}")).await, &["other tables"]);

    drop(origin);
    run(&ctx, "CREATE VIEW v AS SELECT id FROM t WHERE e = '7'").await;
    assert_eq!(run(&ctx, "SELECT * FROM v").await, "1");
}

#[tokio::test]
async fn a_request_keeps_its_own_functions_and_inherited_prepared_statements() {
    let origin = with_t();
    run(&origin, "PREPARE p AS SELECT max(e) FROM t").await;
    let ctx = SessionContext::new_with_state(origin.state());
    ctx.register_udf((*super::functions::with_udf().state().scalar_functions()["succ"]).clone());
    sql::mark_enum_aware(&origin, "next_member").unwrap();
    run(&ctx, "CREATE VIEW v AS SELECT succ(e) FROM t WHERE e = 'low'").await;
    assert_eq!(run(&ctx, "SELECT * FROM v").await, "mid");
    assert_eq!(shown(sql::execute(&ctx, "EXECUTE p").await.unwrap()).await, "7");
}

#[tokio::test]
async fn nothing_outlives_its_contexts() {
    let ctx = with_t();
    run(&ctx, "CREATE VIEW v AS SELECT e FROM t, pg_enum").await;
    let request = SessionContext::new_with_state(ctx.state());
    sql::register(&request).unwrap();
    let table = Arc::downgrade(&ctx.table_provider("t").await.unwrap());
    drop((ctx, request));
    assert_eq!(table.strong_count(), 0);
}
