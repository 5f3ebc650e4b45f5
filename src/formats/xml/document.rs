//! From text to a tree, within the limits.

use roxmltree::{Document, ParsingOptions};

use crate::error::{Error, Result};
use crate::formats::SourceFile;
use crate::formats::limits::{ATTRIBUTES, NAMESPACES, NESTING, WORDS, too_deep};

pub fn parse(source: &SourceFile) -> Result<Document<'_>> {
    check_shape(source)?;
    let text = source.text();
    let options = ParsingOptions {
        allow_dtd: true,
        ..ParsingOptions::default()
    };
    Document::parse_with_options(text, options).map_err(|fault| {
        use roxmltree::Error::{UnclosedRootNode, UnexpectedEndOfStream};
        let (row, column) = (fault.pos().row as usize, fault.pos().col as usize);
        let line: usize = text.split_inclusive('\n').take(row - 1).map(str::len).sum();
        let at = match (&fault, text[line..].char_indices().nth(column - 1)) {
            (UnclosedRootNode | UnexpectedEndOfStream, _) | (_, None) => text.trim_end().len(),
            (_, Some((at, _))) => line + at,
        };
        let reason = fault
            .to_string()
            .replace(&format!(" at {}", fault.pos()), "");
        let error = source.fault(
            format!("this is not well-formed XML: {reason}"),
            &(at..at + 1),
        );
        match text[at..].chars().next() {
            Some('“' | '”' | '‘' | '’') => {
                error.with_help("XML needs straight quotes, and these are curly")
            }
            Some('\u{a0}') => {
                error.with_help("XML needs an ordinary space, and this is a no-break space")
            }
            _ => error,
        }
    })
}

/// Enforces the limits before the tree is built: the XML parser recurses, and compares attributes
/// and namespaces in pairs.
fn check_shape(source: &SourceFile) -> Result<()> {
    let text = source.text();
    let (mut at, mut words) = (0, 0);
    // For each open element, the namespaces that it and those around it declare.
    let mut open: Vec<usize> = Vec::new();
    while let Some(start) = text[at..].find('<').map(|offset| at + offset) {
        let rest = &text[start..];
        let refuse = |error| Err(source.locate(error, &(start..start + 1)));
        let up_to = |end: &str| rest.find(end).unwrap_or(rest.len());
        let (length, attributes) = match rest.as_bytes().get(1) {
            Some(b'!') if rest.starts_with("<!ENTITY") => {
                return refuse(Error::limit(
                    "XML entities cannot be declared, as they can expand without limit",
                ));
            }
            Some(b'!') if rest.starts_with("<!--") => (up_to("-->"), 0),
            Some(b'!') if rest.starts_with("<![CDATA[") => (up_to("]]>"), 0),
            Some(b'?') => (up_to("?>"), 0),
            Some(b'!') => (1, 0),
            Some(b'/') => {
                open.pop();
                (1, 0)
            }
            _ => {
                let (length, attributes) = measure_tag(rest);
                let tag = &rest[..length];
                let namespaces = open.last().unwrap_or(&0) + tag.matches("xmlns").count();
                if namespaces > NAMESPACES {
                    return refuse(Error::limit(format!(
                        "more than the limit of {NAMESPACES} namespaces are declared here"
                    )));
                }
                open.extend((!tag.ends_with('/')).then_some(namespaces));
                (length, attributes)
            }
        };
        words += 1 + attributes;
        at = start + length;
        if open.len() > NESTING {
            return refuse(too_deep());
        } else if attributes > ATTRIBUTES {
            return refuse(Error::limit(format!(
                "a tag has more than the limit of {ATTRIBUTES} attributes"
            )));
        } else if words > WORDS {
            return refuse(Error::limit(format!(
                "the file has more than the limit of {WORDS} tags and attributes"
            )));
        }
    }
    Ok(())
}

/// The bytes of an opening tag before its `>`, and the number of its attributes.
fn measure_tag(tag: &str) -> (usize, usize) {
    let (mut quote, mut attributes) = (None, 0);
    let length = tag.bytes().position(|byte| {
        match (quote, byte) {
            (None, b'"' | b'\'') => (quote, attributes) = (Some(byte), attributes + 1),
            (Some(open), _) if open == byte => quote = None,
            _ => {}
        }
        quote.is_none() && byte == b'>'
    });
    (length.unwrap_or(tag.len()), attributes)
}
