//! A file as decoded text: gunzipped, and out of whatever encoding it was saved in.

use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use flate2::read::MultiGzDecoder;
use unicode_normalization::{UnicodeNormalization, is_nfc};

use super::BUNDLED;
use super::limits::FILE_BYTES;
use super::suggestions::nearest;
use crate::error::{Error, Result};

/// Decoded text and where it came from. Clones share the text.
#[derive(Clone, Debug)]
pub(crate) struct SourceFile {
    contents: Arc<Decoded>,
    /// The file, beside which a format of two files finds its other one. It is absolute, as the
    /// program may change its folder.
    path: Option<Arc<PathBuf>>,
    /// The net that is meant, in a file of several.
    net: Option<Arc<str>>,
}

#[derive(Debug)]
struct Decoded {
    origin: String,
    text: String,
}

impl SourceFile {
    /// Reads a file, standard input for `-`, or, where there is no such file, a bundled model.
    pub fn open(name: &str) -> Result<Self> {
        if name == "-" {
            return Self::from_bytes("<stdin>", &read_all("standard input", io::stdin().lock())?);
        }
        let path = Path::new(name);
        if path.is_file() {
            return Self::from_path(path);
        }
        if let Some((_, text)) = BUNDLED.iter().find(|(bundled, _)| *bundled == name) {
            return Ok(Self::new(name, (*text).to_owned()));
        }
        Self::from_path(path).map_err(|error| {
            match nearest(name, BUNDLED.iter().map(|(bundled, _)| *bundled)) {
                Some(bundled) => {
                    error.with_help(format!("did you mean the bundled model `{bundled}`?"))
                }
                None => error,
            }
        })
    }

    pub fn from_path(path: &Path) -> Result<Self> {
        let origin = path.to_string_lossy();
        let cannot_open = |fault| Error::input(format!("cannot open `{origin}`: {fault}"));
        let file = File::open(path).map_err(cannot_open)?;
        Ok(Self {
            path: Some(Arc::new(std::path::absolute(path).map_err(cannot_open)?)),
            ..Self::from_bytes(&origin, &read_all(&origin, file)?)?
        })
    }

    /// The same file, of whose nets the one called `name` is read.
    pub fn with_net(&self, name: &str) -> Self {
        Self {
            net: Some(name.nfc().collect::<String>().into()),
            ..self.clone()
        }
    }

    pub fn from_bytes(origin: &str, bytes: &[u8]) -> Result<Self> {
        let text = match bytes {
            [0x1f, 0x8b, ..] => decode(&read_all(origin, MultiGzDecoder::new(bytes))?),
            _ if bytes.len() as u64 > FILE_BYTES => return Err(too_large(origin)),
            _ => decode(bytes),
        };
        match text.filter(|text| !text.contains('\0')) {
            Some(text) => Ok(Self::new(origin, text)),
            None => Err(Error::input(format!(
                "`{origin}` is not text, or its encoding is damaged"
            ))
            .with_help("save it as UTF-8; UTF-16 needs its byte order mark")),
        }
    }

    pub(super) fn new(origin: &str, text: String) -> Self {
        Self {
            contents: Arc::new(Decoded {
                origin: origin.to_owned(),
                text: tidy(text),
            }),
            path: None,
            net: None,
        }
    }

    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref().map(PathBuf::as_path)
    }

    pub(super) fn net(&self) -> Option<&str> {
        self.net.as_deref()
    }

    pub fn origin(&self) -> &str {
        &self.contents.origin
    }

    pub fn text(&self) -> &str {
        &self.contents.text
    }

    /// The file's name without folders and extensions.
    pub(super) fn stem(&self) -> &str {
        let file = self.origin().rsplit(['/', '\\']).next().unwrap_or_default();
        file.split('.')
            .next()
            .unwrap_or_default()
            .trim_matches(['<', '>'])
    }

    /// Where `part`, a slice of the text, lies in it.
    pub(super) fn span_of(&self, part: &str) -> Range<usize> {
        let start = part.as_ptr().addr() - self.text().as_ptr().addr();
        start..start + part.len()
    }

    pub(super) fn line_of(&self, byte: usize) -> usize {
        self.text()[..byte].matches('\n').count() + 1
    }

    pub(super) fn locate(&self, error: Error, span: &Range<usize>) -> Error {
        error.at(self.origin(), self.text(), span.clone())
    }

    /// An error in the input, at the bytes `span`.
    pub(super) fn fault(&self, message: impl Into<String>, span: &Range<usize>) -> Error {
        self.locate(Error::input(message), span)
    }
}

fn too_large(origin: &str) -> Error {
    Error::limit(format!(
        "`{origin}` holds more than the limit of {} MiB",
        FILE_BYTES >> 20
    ))
}

fn read_all(origin: &str, reader: impl Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = reader.take(FILE_BYTES + 1).read_to_end(&mut bytes);
    read.map_err(|fault| Error::input(format!("cannot read `{origin}`: {fault}")))?;
    if bytes.len() as u64 > FILE_BYTES {
        Err(too_large(origin))
    } else {
        Ok(bytes)
    }
}

/// `None` if the bytes are damaged.
fn decode(bytes: &[u8]) -> Option<String> {
    /// Where several encodings fit, this region's is taken: Windows-1252.
    const WESTERN_EUROPE: &[u8] = b"fr";
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, true);
    let encoding = detector.guess(Some(WESTERN_EUROPE), Utf8Detection::Allow);
    let (text, _, is_damaged) = encoding.decode(bytes);
    (!is_damaged).then(|| text.into_owned())
}

/// Undoes what systems and editors do differently: accents apart from their letters, lines that end
/// in a bare carriage return, and space before an XML declaration.
fn tidy(mut text: String) -> String {
    if !text.is_ascii() && !is_nfc(&text) {
        text = text.nfc().collect();
    }
    if !text.contains('\n') {
        text = text.replace('\r', "\n");
    }
    let indent = text.len() - text.trim_start().len();
    match text[indent..]
        .strip_prefix("<?xml")
        .and_then(|rest| rest.split_once("?>"))
    {
        // The declaration has done its work. The space stays, so that line numbers do.
        Some((_, rest)) if indent > 0 => [&text[..indent], rest].concat(),
        _ => text,
    }
}
