//! Elements that remember what was read from them, so that nothing in a file is dropped in silence.

use std::cell::Cell;
use std::ops::Range;

use hashbrown::HashSet;
use roxmltree::{Document, Node};

use crate::error::{Error, Result};
use crate::formats::SourceFile;
use crate::formats::text::Text;

/// A parsed file, and which of its elements and attributes a reader has asked for.
pub struct Tree<'a> {
    document: Document<'a>,
    source: &'a SourceFile,
    /// A bit for each byte of the text. The first of an element or an attribute says that it was
    /// read, and the second of an element that all it holds was passed over on purpose.
    marks: Vec<Cell<u64>>,
}

/// An element that knows its file. Namespaces are ignored, as tools disagree on them.
#[derive(Clone, Copy)]
pub struct Element<'a> {
    node: Node<'a, 'a>,
    tree: &'a Tree<'a>,
}

/// What a format holds that has no bearing on behaviour, as words: `tag` is an element with all
/// that it holds, `tag@name` its attribute, `@name` any element's, and `@*-x` every attribute that
/// ends so.
#[derive(Clone, Copy)]
pub struct Inert(pub &'static str);

/// [`Inert`], made ready for looking up.
#[derive(Default)]
struct InertNames {
    elements: HashSet<&'static str>,
    /// With the element, or with nothing if any will do.
    attributes: HashSet<(&'static str, &'static str)>,
    attribute_endings: Vec<&'static str>,
}

impl InertNames {
    fn new(Inert(words): Inert) -> Self {
        let mut names = Self::default();
        for word in words.split_ascii_whitespace() {
            if let Some(ending) = word.strip_prefix("@*") {
                names.attribute_endings.push(ending);
            } else if let Some(attribute) = word.split_once('@') {
                names.attributes.insert(attribute);
            } else {
                names.elements.insert(word);
            }
        }
        names
    }

    fn has_attribute(&self, tag: &str, name: &str) -> bool {
        let attributes: &HashSet<(&str, &str)> = &self.attributes;
        attributes.contains(&("", name))
            || attributes.contains(&(tag, name))
            || self
                .attribute_endings
                .iter()
                .any(|ending| name.ends_with(ending))
    }
}

impl<'a> Tree<'a> {
    pub fn parse(source: &'a SourceFile) -> Result<Self> {
        Ok(Self {
            document: super::document::parse(source)?,
            source,
            marks: vec![Cell::new(0); source.text().len() / 64 + 1],
        })
    }

    pub fn root(&'a self) -> Element<'a> {
        Element {
            node: self.document.root_element(),
            tree: self,
        }
    }

    fn is_marked(&self, byte: usize) -> bool {
        self.marks[byte / 64].get() >> (byte % 64) & 1 == 1
    }

    fn mark(&self, byte: usize) {
        self.marks[byte / 64].update(|bits| bits | 1 << (byte % 64));
    }

    /// A note on whatever was neither read nor is `inert`, with the line of the first of each kind.
    pub fn unread(&'a self, inert: Inert) -> Option<String> {
        const MOST_LISTED: usize = 8;
        let mut kinds: Vec<(String, usize)> = Vec::new();
        self.root()
            .visit_unread(&InertNames::new(inert), &mut |kind, byte| {
                if kinds.len() <= MOST_LISTED && kinds.iter().all(|(known, _)| *known != kind) {
                    kinds.push((kind, byte));
                }
            });
        let listed = kinds.iter().take(MOST_LISTED);
        let mut listed: Vec<_> = listed
            .map(|(kind, byte)| format!("{kind} on line {}", self.source.line_of(*byte)))
            .collect();
        if kinds.len() > MOST_LISTED {
            listed.push("and more".to_owned());
        }
        (!listed.is_empty()).then(|| {
            let listed = listed.join(", ");
            format!("these parts of the file are unknown, and were ignored: {listed}")
        })
    }
}

impl<'a> Element<'a> {
    pub fn tag(self) -> &'a str {
        self.node.tag_name().name()
    }

    pub fn namespace(self) -> &'a str {
        self.node.tag_name().namespace().unwrap_or_default()
    }

    pub fn span(self) -> Range<usize> {
        self.node.range()
    }

    fn mark_read(self) -> Self {
        let elements = self.node.ancestors().filter(Node::is_element);
        for start in elements.map(|node| node.range().start) {
            if self.tree.is_marked(start) {
                break;
            }
            self.tree.mark(start);
        }
        self
    }

    /// Accounts for the element and all that it holds, without reading it.
    pub fn pass_over(self) {
        self.tree.mark(self.mark_read().span().start + 1);
    }

    /// Every child. Each counts as read once something is asked of it.
    pub fn children(self) -> impl Iterator<Item = Self> {
        let elements = self.mark_read().node.children().filter(Node::is_element);
        elements.map(move |node| Self { node, ..self })
    }

    pub fn all(self, tag: &'static str) -> impl Iterator<Item = Self> {
        self.children()
            .filter(move |child| child.tag() == tag)
            .map(Self::mark_read)
    }

    pub fn child(self, tag: &'static str) -> Option<Self> {
        self.all(tag).next()
    }

    /// Whether there is such a child, which does not count as reading anything.
    pub fn has(self, tag: &str) -> bool {
        self.node
            .children()
            .any(|child| child.tag_name().name() == tag)
    }

    pub fn descendants(self, tag: &'static str) -> impl Iterator<Item = Self> {
        self.node
            .descendants()
            .map(move |node| Self { node, ..self })
            .filter(move |inner| inner.tag() == tag)
            .map(Self::mark_read)
    }

    /// The child of the given tag whose attribute `key` is `value`. The others do not count as
    /// read.
    pub fn keyed(self, tag: &str, key: &str, value: &str) -> Option<Self> {
        let found = self
            .children()
            .find(|child| child.tag() == tag && child.node.attribute(key) == Some(value))?;
        found.raw(key).map(|_| found)
    }

    /// What the PNML element holds for one tool.
    pub fn tool(self, name: &str) -> Option<Self> {
        self.keyed("toolspecific", "tool", name)
    }

    pub fn text(self) -> Option<Text<'a>> {
        self.mark_read();
        // A comment may split a text in two.
        let parts = || self.node.children().filter(Node::is_text);
        let span = parts().next()?.range().start..parts().next_back()?.range().end;
        let whole: String = parts().filter_map(|part| part.text()).collect();
        Text::new(&whole, span, self.tree.source)
    }

    /// The pieces of its text between its children, without their spaces.
    pub fn separated_texts(self) -> Vec<&'a str> {
        let texts = self.mark_read().node.children().filter(Node::is_text);
        texts
            .filter_map(|it| Some(it.text()?.trim()))
            .filter(|it| !it.is_empty())
            .collect()
    }

    /// The prefixes of the namespaces whose attribute `required` is true.
    pub fn required_packages(self) -> impl Iterator<Item = &'a str> {
        let required = self
            .node
            .attributes()
            .filter(|it| it.name() == "required" && matches!(it.value(), "true" | "1"));
        required.filter_map(move |it| self.node.lookup_prefix(it.namespace()?))
    }

    /// A text of one piece and one line, with the spaces at its ends.
    pub fn padded_text(self) -> Option<&'a str> {
        let is_whole = self.mark_read().node.children().count() == 1;
        (self.node.text()).filter(|text| is_whole && !text.contains(char::is_control))
    }

    fn read_attribute(self, name: &str) -> Option<(&'a str, Range<usize>)> {
        let attribute = self.mark_read().node.attribute_node(name)?;
        self.tree.mark(attribute.range().start);
        Some((attribute.value(), attribute.range()))
    }

    /// An attribute as it stands, even if it is empty.
    pub fn raw(self, name: &str) -> Option<&'a str> {
        self.read_attribute(name).map(|(value, _)| value)
    }

    pub fn attribute(self, name: &str) -> Option<Text<'a>> {
        let (value, span) = self.read_attribute(name)?;
        Text::new(value, span, self.tree.source)
    }

    /// The text of a child, which PNML puts in `<text>` and PIPE in `<value>`.
    pub fn label(self, tag: &'static str) -> Option<Text<'a>> {
        let label = self.child(tag)?;
        let inner = label.child("text").or_else(|| label.child("value"));
        inner
            .unwrap_or(label)
            .text()
            .or_else(|| label.attribute("value"))
    }

    /// An attribute, or else a label, of that name.
    pub fn field(self, name: &'static str) -> Option<Text<'a>> {
        self.attribute(name).or_else(|| self.label(name))
    }

    /// A field that is `true` or `false`, and false if it is missing.
    pub fn flag(self, name: &'static str) -> Result<bool> {
        self.field(name).map_or(Ok(false), |text| text.truth())
    }

    pub fn required(self, name: &'static str) -> Result<Text<'a>> {
        self.field(name).ok_or_else(|| self.lacks(name))
    }

    pub fn lacks(self, name: &str) -> Error {
        self.fault(format!("this `<{}>` has no `{name}`", self.tag()))
    }

    pub fn locate(self, error: Error) -> Error {
        self.tree.source.locate(error, &self.span())
    }

    pub fn fault(self, message: impl Into<String>) -> Error {
        self.locate(Error::input(message))
    }

    pub fn unsupported(self, what: &str) -> Error {
        self.fault(format!("{what} not supported"))
    }

    fn visit_unread(self, inert: &InertNames, found: &mut impl FnMut(String, usize)) {
        let (tag, start) = (self.tag(), self.span().start);
        if self.tree.is_marked(start + 1) {
            return;
        }
        if !self.tree.is_marked(start) {
            if !inert.elements.contains(tag) {
                found(self.opening(), start);
            }
            return;
        }
        for attribute in self.node.attributes() {
            let (name, start) = (attribute.name(), attribute.range().start);
            if !self.tree.is_marked(start) && !inert.has_attribute(tag, name) {
                found(format!("`{name:.40}` of `<{tag:.40}>`"), start);
            }
        }
        for child in self.children() {
            child.visit_unread(inert, found);
        }
    }

    /// The tag, with the attribute that tells it from others of its name.
    fn opening(self) -> String {
        let key = match self.tag() {
            "toolspecific" => "tool",
            "property" if self.node.has_attribute("key") => "key",
            "property" | "feature" => "id",
            _ => "",
        };
        match self.node.attribute(key) {
            Some(value) => format!("`<{} {key}=\"{value:.40}\">`", self.tag()),
            None => format!("`<{:.40}>`", self.tag()),
        }
    }
}
