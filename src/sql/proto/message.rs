//! The bytes for one function or operator.

use std::io::{Cursor, Read};

use arrow::datatypes::{FieldRef, Schema};
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use serde::{Deserialize, Serialize};

use crate::compute::CodeRequest;
use crate::io::Stated;
use crate::sql::files::portable::{ScanNote, TableNote};
use crate::sql::marker::Purpose;

/// Tells our messages from other codecs', and has the version.
const MAGIC: &[u8] = b"arrow_enum/1";
const KIND_KEY: &str = "kind";

#[derive(Serialize, Deserialize)]
pub(super) enum Kind {
    Cast {
        lenient: bool,
        request: Option<CodeRequest>,
    },
    WrittenCast {
        lenient: bool,
    },
    Tag,
    Hint,
    Guarded,
    Stored,
    Required {
        column: String,
    },
    Key,
    MemberOf {
        codes: Vec<i16>,
    },
    Range,
    Provisional {
        function: Option<String>,
    },
    Lowered,
    LoweredFor(Purpose),
    CheckedScan,
    /// The same, for a table with options of ours.
    CheckedScanWith(Stated),
    /// The payload is the scan that carries the files.
    Scan(ScanNote),
    /// The payload is a plan that scans the table that carries the files.
    Table(TableNote),
    ForgetKeys,
    /// The payload is a projection of the keys of the partition, and last that of the order.
    GroupTop {
        descending: bool,
        nulls_first: bool,
        limit: usize,
        is_dense: bool,
    },
    TopKFilter {
        column: usize,
        descending: bool,
        nulls_first: bool,
        limit: usize,
        #[serde(default = "yes")]
        has_ties: bool,
    },
}

fn yes() -> bool {
    true
}

/// On the wire: the magic, an Arrow IPC stream whose schema has the fields and the kind as JSON,
/// and the payload.
pub(super) struct Message {
    pub(super) kind: Kind,
    pub(super) fields: Vec<FieldRef>,
    pub(super) payload: Vec<u8>,
}

impl Message {
    pub(super) fn new(kind: Kind, fields: impl IntoIterator<Item = FieldRef>) -> Self {
        Self { kind, fields: fields.into_iter().collect(), payload: Vec::new() }
    }

    pub(super) fn write(self, bytes: &mut Vec<u8>) -> Result<()> {
        let kind = serde_json::to_string(&self.kind).map_err(malformed)?;
        bytes.extend(MAGIC);
        StreamWriter::try_new(
            &mut *bytes,
            &Schema::new(self.fields).with_metadata([(KIND_KEY, kind)]),
        )?
        .finish()?;
        bytes.extend(self.payload);
        Ok(())
    }

    /// `None` for the bytes of another codec.
    pub(super) fn read(bytes: &[u8]) -> Result<Option<Self>> {
        let Some(bytes) = bytes.strip_prefix(MAGIC) else { return Ok(None) };
        let (mut input, mut payload) = (Cursor::new(bytes), Vec::new());
        let mut stream = StreamReader::try_new(&mut input, None)?;
        let schema = stream.schema();
        stream.next().transpose()?;
        input.read_to_end(&mut payload)?;
        let kind = serde_json::from_str(schema.metadata().get(KIND_KEY).map_or("", String::as_str))
            .map_err(malformed)?;
        Ok(Some(Self { kind, fields: schema.fields().to_vec(), payload }))
    }
}

pub(super) fn malformed(reason: impl std::fmt::Display) -> DataFusionError {
    exec_datafusion_err!("a serialised plan has a malformed enum part: {reason}")
}
