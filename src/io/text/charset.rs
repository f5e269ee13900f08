//! Text in any character set, as UTF-8 and back.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::error::{Error, Quoted, Result};
use crate::io::options::Stated;

pub(super) type Input<'a> = Box<dyn Read + Send + 'a>;

pub(super) struct Utf8<'a> {
    /// Without a byte-order mark.
    pub(super) text: Input<'a>,
    /// Where the text begins in the file, if its bytes are the file's own.
    pub(super) offset: Option<u64>,
}

pub(super) fn utf8<'a>(mut input: impl Read + Send + 'a, stated: &Stated) -> Result<Utf8<'a>> {
    let mut head = Vec::new();
    input.by_ref().take(6).read_to_end(&mut head)?;
    let (charset, mark) = Encoding::for_bom(&head).unwrap_or((stated.charset()?, 0));
    let refuse = |what: &str, advice: &str| {
        Err(Error::invalid_file(format!("the file is {what}; {advice}")))
    };
    match head[..] {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] if stated.charset.is_none() => {
            return refuse("UTF-32", "save it as UTF-8");
        }
        _ if stated.charset.is_some() || mark > 0 => {}
        [1..=127, 0, 1..=127, 0, ..] | [0, 1..=127, 0, 1..=127, ..] => {
            let order = if head[0] == 0 { "be" } else { "le" };
            let advice = format!("set the option 'enum.charset' 'utf-16{order}'");
            return refuse("UTF-16 without a byte-order mark", &advice);
        }
        [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] | [0xfd, b'7', b'z', b'X', b'Z', 0] => {
            return refuse("compressed", "unpack it");
        }
        [b'P', b'K', 3, 4, ..] => {
            return refuse("a zip archive or a spreadsheet", "save it as text");
        }
        _ => {}
    }
    let rest = Cursor::new(head.split_off(mark)).chain(input);
    Ok(match charset == UTF_8 {
        true => Utf8 { text: Box::new(rest), offset: Some(mark as u64) },
        false => {
            let decoder = Some(charset.new_decoder_without_bom_handling());
            let text = Decoding { input: BufReader::new(rest), decoder, ready: Cursor::default() };
            Utf8 { text: Box::new(text), offset: None }
        }
    })
}

/// For text that [`utf8`] gave, and that is not valid. `place` is a row or the header.
pub(super) fn invalid(place: &str) -> Error {
    Error::invalid_file(format!(
        "{place} is not valid UTF-8 or text of the file's charset; for a legacy code page, set the \
         option 'enum.charset' to its name, such as 'windows-1252'"
    ))
}

/// Puts a byte that UTF-8 never has in the place of a malformed sequence, so it is met with its row.
struct Decoding<R> {
    input: BufReader<R>,
    /// Absent after the end.
    decoder: Option<Decoder>,
    ready: Cursor<Vec<u8>>,
}

impl<R: Read> Read for Decoding<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.ready.fill_buf()?.is_empty()
            && let Some(decoder) = &mut self.decoder
        {
            let bytes = self.input.fill_buf()?;
            let (is_last, mut text) = (bytes.is_empty(), vec![0; 32 << 10]);
            let (result, read, written) =
                decoder.decode_to_utf8_without_replacement(bytes, &mut text, is_last);
            self.input.consume(read);
            text.truncate(written);
            match result {
                DecoderResult::Malformed(..) => text.push(0xff),
                DecoderResult::InputEmpty if is_last => self.decoder = None,
                _ => {}
            }
            self.ready = Cursor::new(text);
        }
        self.ready.read(buffer)
    }
}

/// `is_first` says that the text begins a file.
pub(super) fn encoded(
    text: Vec<u8>,
    charset: &'static Encoding,
    is_first: bool,
) -> Result<Vec<u8>> {
    if charset == UTF_8 {
        return Ok(text);
    }
    let text = String::from_utf8(text).map_err(|_| invalid("the output"))?;
    // encoding_rs has no encoder for UTF-16.
    if charset == UTF_16LE || charset == UTF_16BE {
        let bytes = if charset == UTF_16LE { u16::to_le_bytes } else { u16::to_be_bytes };
        let units = is_first.then_some(0xfeff).into_iter().chain(text.encode_utf16());
        return Ok(units.flat_map(bytes).collect());
    }
    // Shift JIS writes `¥` as the byte that it reads as a backslash.
    let lossless = |text| {
        let (bytes, _, _) = charset.encode(text);
        (charset.decode_without_bom_handling(&bytes).0 == text).then_some(bytes)
    };
    match lossless(&text) {
        Some(bytes) => Ok(bytes.into_owned()),
        None => Err(Error::invalid_file(format!(
            "the charset {} has no character {}",
            charset.name(),
            Quoted(text.split("").find(|letter| lossless(letter).is_none()).unwrap_or(&text))
        ))),
    }
}

/// Whether UTF-8 that begins so would be taken for something else without a byte-order mark.
pub(super) fn needs_mark(start: &[u8]) -> bool {
    start.starts_with(b"BZh")
        || !utf8(start, &Stated::default()).is_ok_and(|own| own.offset == Some(0))
}
