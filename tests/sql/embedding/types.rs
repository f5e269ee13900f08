//! Types that the program brings: its own, and Avro's.

use arrow_enum::{AnyEnum, io};

use super::*;

#[tokio::test]
async fn a_registered_type_is_that_of_the_programs_batches() {
    let (ctx, level) = (with_t(), e8(LEVEL));
    sql::register_type(&ctx, "level", &level).unwrap();
    sql::register_type(&ctx, "LEVEL", AnyEnum::from(&level)).unwrap();
    run(&ctx, "CREATE TABLE u (id INT, e level) AS VALUES (9, '7')").await;
    assert_eq!(ctx.table("u").await.unwrap().schema().as_arrow(), &*batch().schema());
    assert_eq!(run(&ctx, "SELECT t.id, toInt8(u.e) FROM t JOIN u USING (e)").await, "3|100");
    assert_eq!(run(&ctx, "SELECT id FROM t WHERE e > 'high'::level").await, "3");
    let listed = "SELECT enumlabel FROM pg_enum JOIN pg_type t ON t.oid = enumtypid WHERE typname = 'level' ORDER BY enumsortorder";
    assert_eq!(run(&ctx, listed).await, "low mid high 7");

    assert_error(sql::register_type(&ctx, "level", e8("Enum8('x')")), &["already exists"]);
    assert_error(sql::register_type(&ctx, "int", &level), &["built-in"]);
    assert_error(sql::register_type(&ctx, "a b", &level), &["EOF"]);
    for change in [
        "ALTER TYPE level ADD VALUE 'x'",
        "DROP TYPE level",
        "CREATE OR REPLACE TYPE level AS ENUM ('x')",
    ] {
        assert_error(sql::execute(&ctx, change).await, &["belongs to the program"]);
    }
    sql::execute(&ctx, "CREATE TYPE other AS ENUM ('x')").await.unwrap();
    assert_eq!(run(&ctx, "SELECT enum_last(NULL::level), count(*) FROM pg_type").await, "7|2");
}

#[tokio::test]
async fn avro_enums_in_files_are_enums_on_request() {
    let size = e8("Enum8('small', 'medium', 'large')");
    let (codes, field) =
        Enum8Array::from_labels(["large", "small"], &size).unwrap().into_column("s");
    let sizes = RecordBatch::try_new(Schema::new(vec![field]).into(), vec![codes]).unwrap();
    let (ctx, folder) = (session(), tempfile::tempdir().unwrap());
    ctx.register_batch("avro", io::to_avro_enums(&sizes).unwrap()).unwrap();
    for format in ["parquet", "arrow"] {
        let path = format!("{}/f.{format}", folder.path().display());
        run(&ctx, &format!("COPY avro TO '{path}'")).await;
        for (setting, rows) in [(false, "large small"), (true, "small large")] {
            run(&ctx, &format!("SET arrow_enum.dictionaries_as_enums = {setting}")).await;
            let sorted = sql::read(&ctx, &path).await.unwrap().sort_by(vec![col("s")]);
            assert_eq!(shown(sorted.unwrap()).await, rows, "{format}");
        }
    }
}
