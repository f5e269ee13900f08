//! Serves the result of a query, as an Arrow IPC stream, to a client that knows no enums.
//!
//! `cargo run --example server`

use std::error::Error;
use std::net::{SocketAddr, TcpListener, TcpStream};

use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use arrow::util::pretty::pretty_format_batches;
use arrow_enum::sql;
use datafusion::prelude::SessionContext;
use futures::TryStreamExt;

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

async fn serve(listener: TcpListener) -> Result<()> {
    let ctx = SessionContext::new();
    sql::execute(&ctx, "CREATE TYPE size AS ENUM ('small', 'medium', 'large')").await?;
    sql::execute(&ctx, "CREATE TABLE shirt (s size) AS VALUES ('large'), ('small')").await?;

    let (connection, _) = listener.accept()?;
    let frame = sql::with_labels(sql::execute(&ctx, "SELECT s FROM shirt ORDER BY s").await?)?;
    let mut writer = StreamWriter::try_new(connection, frame.schema().as_arrow())?;
    let mut batches = frame.execute_stream().await?;
    while let Some(batch) = batches.try_next().await? {
        writer.write(&batch)?;
    }
    Ok(writer.finish()?)
}

/// Uses nothing but arrow.
fn fetch(address: SocketAddr) -> Result<String> {
    let batches = StreamReader::try_new(TcpStream::connect(address)?, None)?;
    Ok(pretty_format_batches(&batches.collect::<std::result::Result<Vec<_>, _>>()?)?.to_string())
}

async fn exchange() -> Result<String> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let address = listener.local_addr()?;
    let client = tokio::task::spawn_blocking(move || fetch(address));
    serve(listener).await?;
    client.await?
}

#[tokio::main]
async fn main() -> Result<()> {
    println!("{}", exchange().await?);
    Ok(())
}

#[tokio::test]
async fn the_client_sees_labels() {
    assert!(exchange().await.unwrap().contains("| small |\n| large |"));
}
