//! From a CSV file through the kernels to JSON, without DataFusion.
//!
//! `cargo run --no-default-features --example pipeline`

use std::fs::File;
use std::sync::Arc;

use arrow::compute::{filter_record_batch, take_record_batch};
use arrow::datatypes::{DataType, Field, Schema};
use arrow_enum::io::{Options, Reader, Writer};
use arrow_enum::{Enum8, Enum8Array, Result, compute};

fn main() -> Result<()> {
    let status: Enum8 = "Enum8('new', 'paid', 'shipped', 'delivered')".parse()?;
    let schema = Arc::new(Schema::new(vec![
        Field::new("id", DataType::Int32, false),
        status.field("status", false),
    ]));

    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/orders.csv");
    let mut output = Writer::json(std::io::stdout(), schema.clone(), &Options::new())?;
    for batch in Reader::csv(File::open(path)?, schema, &Options::new().with_path(path))? {
        let batch = batch?;
        let on_its_way = compute::gt(&Enum8Array::from_batch(&batch, "status")?, "paid")?;
        let batch = filter_record_batch(&batch, &on_its_way)?;
        let order =
            compute::sort_to_indices(&Enum8Array::from_batch(&batch, "status")?, None, None)?;
        output.write(&take_record_batch(&batch, &order)?)?;
    }
    output.finish().map(drop)
}
