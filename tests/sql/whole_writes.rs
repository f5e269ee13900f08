//! What is written is whole, and right for other readers.

use std::fmt;
use std::fs::{File, read, read_to_string};
use std::sync::Arc;
use std::sync::atomic::AtomicIsize;
use std::sync::atomic::Ordering::SeqCst;

use async_trait::async_trait;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::object_store::memory::InMemory;
use datafusion::object_store::path::Path;
use datafusion::object_store::*;
use datafusion::parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use datafusion::parquet::basic::Compression;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use crate::support::{Scratch, assert_error};

/// Fails one call, after `calls_left` others.
#[derive(Debug, Default)]
struct Flaky {
    inner: InMemory,
    calls_left: AtomicIsize,
}

impl Flaky {
    fn call(&self) -> Result<()> {
        match self.calls_left.fetch_sub(1, SeqCst) {
            0 => Err(Error::Generic { store: "flaky", source: "out of order".into() }),
            _ => Ok(()),
        }
    }
}

impl fmt::Display for Flaky {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Flaky")
    }
}

type Stream<T> = BoxStream<'static, Result<T>>;

fn or_failed<T: Send + 'static>(result: Result<Stream<T>>) -> Stream<T> {
    result.unwrap_or_else(|error| stream::iter([Err(error)]).boxed())
}

#[async_trait]
impl ObjectStore for Flaky {
    async fn put_opts(
        &self,
        path: &Path,
        payload: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        self.call()?;
        self.inner.put_opts(path, payload, options).await
    }

    async fn put_multipart_opts(
        &self,
        path: &Path,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.call()?;
        self.inner.put_multipart_opts(path, options).await
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        self.call()?;
        self.inner.get_opts(path, options).await
    }

    fn delete_stream(&self, paths: Stream<Path>) -> Stream<Path> {
        or_failed(self.call().map(|()| self.inner.delete_stream(paths)))
    }

    fn list(&self, prefix: Option<&Path>) -> Stream<ObjectMeta> {
        or_failed(self.call().map(|()| self.inner.list(prefix)))
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.call()?;
        self.inner.list_with_delimiter(prefix).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.call()?;
        self.inner.copy_opts(from, to, options).await
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_is_whole_or_nothing_whichever_call_fails() {
    for format in ["CSV", "PARQUET"] {
        let mut failures = 0;
        for failing in 0.. {
            let (scratch, store) = (Scratch::new().await, Arc::new(Flaky::default()));
            let url = ObjectStoreUrl::parse("flaky://store").unwrap();
            scratch.ctx.register_object_store(url.as_ref(), Arc::clone(&store) as _);
            store.calls_left.store(-1, SeqCst);
            let place =
                format!("STORED AS {format} PARTITIONED BY (e) LOCATION 'flaky://store/d/'");
            scratch.run(&format!("CREATE EXTERNAL TABLE x (id INT, e $E) {place}; INSERT INTO x VALUES (0, 'low')")).await;
            store.calls_left.store(failing, SeqCst);
            let is_written = scratch.try_run("INSERT INTO x SELECT * FROM t").await.is_ok();
            let has_failed = store.calls_left.swap(-1, SeqCst) < 0;
            let files: Vec<_> = store.inner.list(None).try_collect().await.unwrap();
            let expected = if is_written { 4 } else { 1 };
            assert_eq!(files.len(), expected, "call {failing}: {files:?}");
            assert_eq!(scratch.run("SELECT count(id) FROM x").await, [expected.to_string()]);
            failures += usize::from(!is_written);
            if !has_failed {
                break;
            }
        }
        assert!(failures >= 7, "three files are each put and moved, after a listing");
    }
}

#[tokio::test]
async fn a_failed_insert_leaves_nothing_on_disk() {
    for blocked in ["low", "mid", "high"] {
        let scratch = Scratch::new().await;
        scratch.write(&format!("d/e={blocked}"), "");
        scratch.run("CREATE EXTERNAL TABLE x (id INT, e $E) STORED AS CSV PARTITIONED BY (e) LOCATION '@/d/'").await;
        assert!(scratch.try_run("INSERT INTO x SELECT * FROM t").await.is_err());
        assert_eq!(scratch.files("d"), [scratch.path(&format!("d/e={blocked}"))]);
    }
}

#[cfg(unix)]
#[tokio::test]
async fn an_interrupted_shell_removes_its_hidden_folder() {
    use std::process::{Command, Stdio};
    for signal in ["-INT", "-TERM"] {
        let scratch = Scratch::new().await;
        let copy =
            "COPY (SELECT CAST(value % 2 + 1 AS Enum('a', 'b')) FROM range(9000000000)) TO 'a.csv'";
        let mut shell = Command::new(env!("CARGO_BIN_EXE_arrow-enum"));
        let mut shell = shell
            .args(["-c", copy])
            .current_dir(scratch.path(""))
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        while scratch.files("").is_empty() && shell.try_wait().unwrap().is_none() {
            std::thread::sleep(std::time::Duration::from_millis(20));
        }
        assert!(
            Command::new("kill")
                .args([signal, &shell.id().to_string()])
                .status()
                .unwrap()
                .success()
        );
        assert!(!shell.wait().unwrap().success());
        assert!(scratch.files("").is_empty());
    }
}

#[tokio::test]
async fn an_insert_follows_the_folder() {
    let scratch = Scratch::new().await;
    let insert = async |folder: &str, format: &str, written: &str, declared: &str| {
        scratch
            .run(&format!("COPY t TO '@/{folder}/' STORED AS {format} OPTIONS ({written})"))
            .await;
        scratch.run(&format!("CREATE EXTERNAL TABLE {folder} {declared} STORED AS {format} LOCATION '@/{folder}/'")).await;
        let rows = scratch
            .run(&format!(
                "INSERT INTO {folder} VALUES (9, 'mid'); SELECT count(*), max(e) FROM {folder}"
            ))
            .await;
        assert_eq!(rows, ["4|high"]);
        scratch.files(folder)
    };
    for file in insert("a", "TSV", "'format.compression' 'gzip'", "(id INT, e $E)").await {
        assert!(
            file.to_str().unwrap().ends_with(".tsv.gz")
                && read(file).unwrap().starts_with(&[0x1f, 0x8b])
        );
    }
    for file in insert("b", "CSV", "'format.delimiter' ';', 'enum.types_row' 'true'", "").await {
        assert!(read_to_string(file).unwrap().starts_with("\"id\";\"e\"\n\"Nullable(Int32)\";"));
    }
    for file in
        insert("c", "PARQUET", "'enum.encoding' 'labels', 'format.compression' 'snappy'", "").await
    {
        let file = ParquetRecordBatchReaderBuilder::try_new(File::open(file).unwrap()).unwrap();
        // The page has only the labels that were met, so it must claim no order.
        assert_eq!(file.schema().field(1).dict_is_ordered(), Some(false));
        assert_eq!(file.metadata().row_group(0).column(1).compression(), Compression::SNAPPY);
    }
}

#[tokio::test]
async fn partitions_keep_their_type_and_are_escaped() {
    let scratch = Scratch::new().await;
    for format in ["PARQUET", "ARROW"] {
        scratch
            .run(&format!("COPY t TO '@/{format}/' STORED AS {format} PARTITIONED BY (e)"))
            .await;
        assert_eq!(scratch.run(&format!("SELECT max(e) FROM '@/{format}/'")).await, ["high"]);
    }
    scratch.run("CREATE EXTERNAL TABLE x (id INT, e $E) STORED AS PARQUET PARTITIONED BY (e) LOCATION '@/new/'").await;
    assert_eq!(
        scratch.run("INSERT INTO x SELECT * FROM t; SELECT max(e) FROM '@/new/'").await,
        ["high"]
    );

    scratch.run("COPY (SELECT 1 AS id, '<=5'::Enum('<=5', '>5') AS e) TO '@/d/' STORED AS CSV PARTITIONED BY (e)").await;
    assert_eq!(scratch.files("d")[0], scratch.path("d/e=%3C%3D5"));
    scratch.write("d/e=%3C=5/as_format_1_named_it.csv", "id\n2\n");
    assert_eq!(scratch.run("SELECT sum(id) FROM '@/d/' WHERE e = '<=5'").await, ["3"]);
}

#[tokio::test]
async fn null_is_written_so_that_it_reads_back() {
    let scratch = Scratch::new().await;
    let copy = "COPY (SELECT 1 AS id, CAST(NULL AS Enum8('NA', 'EU')) AS e) TO";
    assert_error(
        scratch.try_run(&format!("{copy} '@/a.csv' OPTIONS ('format.null_value' 'NA')")).await,
        &["'NA'"],
    );
    scratch.run(&format!("{copy} '@/a.json'")).await;
    assert_eq!(read_to_string(scratch.path("a.json")).unwrap(), "{\"id\":1,\"e\":null}\n");
}

#[tokio::test]
async fn a_charset_is_written_too() {
    let scratch = Scratch::new().await;
    let copy = |label| {
        format!(
            "COPY (SELECT '{label}'::Enum('{label}') AS e) TO '@/a.csv' OPTIONS ('enum.charset' 'latin1')"
        )
    };
    scratch.run(&copy("très")).await;
    assert_error(scratch.try_run(&copy("高")).await, &["'高'"]);
    assert_eq!(read(scratch.path("a.csv")).unwrap(), b"e\ntr\xe8s\n");
}
