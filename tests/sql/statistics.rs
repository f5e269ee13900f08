//! `mode`, `percentile_disc` and `median`.

use crate::operators::loaded;
use crate::support::{Scratch, assert_error, run};

#[tokio::test]
async fn they_agree_with_sorting_the_rows() {
    let ctx = loaded(3).await;
    for (column, order) in [("e", ""), ("e", "DESC"), ("c", "")] {
        let ranked = format!(
            "SELECT y, {column} AS m, cume_dist() OVER (PARTITION BY y ORDER BY {column} {order}) AS share, \
             count(*) OVER (PARTITION BY y, {column}) AS n FROM w WHERE {column} IS NOT NULL"
        );
        let within = format!("WITHIN GROUP (ORDER BY {column} {order})");
        let first = |filter: &str| {
            format!("first_value(m ORDER BY m {order}) FILTER (WHERE share >= {filter})")
        };
        let mut pairs = vec![(
            format!("mode() {within}"),
            format!("first_value(m ORDER BY n DESC, m {order})"),
        )];
        pairs.extend(
            ["0", "0.3", "0.5", "1"]
                .map(|at| (format!("percentile_disc({at}) {within}"), first(at))),
        );
        pairs.extend(
            order.is_empty().then(|| (format!("median({column})"), first("0.5") + " AS middle")),
        );
        let (ours, sorted): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
        assert_eq!(
            run(&ctx, &format!("SELECT y, {} FROM w GROUP BY y ORDER BY y", ours.join(", "))).await,
            run(
                &ctx,
                &format!("SELECT y, {} FROM ({ranked}) GROUP BY y ORDER BY y", sorted.join(", "))
            )
            .await,
        );
    }
}

#[tokio::test]
async fn they_keep_the_type_and_its_order() {
    let scratch = Scratch::new().await;
    scratch.run("CREATE TYPE k AS ENUM ('z' = 9, 'y' = 1, 'x' = 5); CREATE TABLE u (m k) AS VALUES ('x'), ('y'), (NULL), ('z'), ('x'), ('y'), ('z')").await;
    for (query, expected) in [
        ("SELECT mode(m), median(m), median(DISTINCT m), toTypeName(mode(m)) FROM u", "z|y|y|k"),
        ("SELECT median(m), mode(m) > 'y' FROM u WHERE m <> 'z'", "y|false"),
        ("SELECT median(m), mode(m) FROM u WHERE m IS NULL", "NULL|NULL"),
        ("SELECT median(e) OVER (ORDER BY id ROWS 1 PRECEDING) FROM t ORDER BY id", "high low low"),
        ("SELECT median(id) FROM t", "2.0"),
    ] {
        assert_eq!(scratch.run(query).await.join(" "), expected, "{query}");
    }
    assert_error(
        scratch.try_run("SELECT percentile_disc(1.5) WITHIN GROUP (ORDER BY m) FROM u").await,
        &["0", "1"],
    );
}
