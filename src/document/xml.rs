//! XML as a tree of elements, with namespaces resolved. A DTD is refused.
//!
//! An error gives a place and quotes nothing: what looks like a name may be a part of a password
//! that has a `<` or `&` in it.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use encoding_rs::Encoding;
use quick_xml::errors::{Error, IllFormedError};
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::SyntaxError;

/// Everything that walks the tree recurses, so its depth is bounded here.
const MAX_DEPTH: usize = 64;
/// Elements and attributes together. Each takes about 200 bytes.
const MAX_NODES: usize = 500_000;
const MAX_ATTRIBUTES: usize = 256;

#[derive(Debug, Default)]
pub struct Element {
    /// Without its prefix.
    pub name: String,
    pub namespace: Option<Arc<str>>,
    /// Names as written, namespace declarations included.
    pub attributes: Vec<(String, String)>,
    pub children: Vec<Element>,
    pub text: String,
    /// Where the start tag is, in bytes.
    pub offset: usize,
    scope: Option<Arc<Scope>>,
}

/// The prefixes that one element declares. The default namespace is the prefix "".
#[derive(Debug)]
struct Scope {
    prefixes: HashMap<String, Arc<str>>,
    parent: Option<Arc<Scope>>,
}

/// A document that is not well formed, and the start tag of its root if that much was.
#[derive(Debug)]
pub struct Malformed {
    pub error: SyntaxError,
    pub root: Option<Box<Element>>,
}

impl Element {
    pub fn child(&self, name: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.name == name)
    }

    pub fn children_named(&self, name: &str) -> impl Iterator<Item = &Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    /// The value of an attribute that has no prefix.
    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    /// The value of an attribute in `namespace`, or failing that in none.
    pub fn attribute_in(&self, namespace: &str, name: &str) -> Option<&str> {
        let qualified = self.attributes.iter().find(|(key, _)| {
            key.split_once(':').is_some_and(|(prefix, local)| {
                local == name && self.resolve(prefix).is_some_and(|uri| **uri == *namespace)
            })
        });
        qualified.map(|(_, value)| value.as_str()).or_else(|| self.attribute(name))
    }

    /// The namespace that `prefix` stands for here.
    pub fn resolve(&self, prefix: &str) -> Option<&Arc<str>> {
        let mut scopes = std::iter::successors(self.scope.as_ref(), |scope| scope.parent.as_ref());
        scopes.find_map(|scope| scope.prefixes.get(prefix)).filter(|uri| !uri.is_empty())
    }

    fn open(tag: &BytesStart, offset: usize, parent: Option<&Self>) -> Result<Self, String> {
        let mut element = Self {
            offset,
            scope: parent.and_then(|parent| parent.scope.clone()),
            ..Self::default()
        };
        let mut prefixes = HashMap::new();
        for attribute in tag.attributes() {
            let attribute = attribute.map_err(|error| error.to_string())?;
            let value = attribute
                .normalized_value(XmlVersion::Explicit1_0)
                .map_err(|error| error.to_string())?;
            let key = check_name(attribute.key.0)?;
            if let Some(prefix) = key.strip_prefix("xmlns:").or((key == "xmlns").then_some("")) {
                prefixes.insert(prefix.to_owned(), Arc::from(&*value));
            }
            element.attributes.push((key.to_owned(), value.into_owned()));
            if element.attributes.len() > MAX_ATTRIBUTES {
                return Err(format!("an element has more than {MAX_ATTRIBUTES} attributes"));
            }
        }
        if !prefixes.is_empty() {
            element.scope = Some(Arc::new(Scope { prefixes, parent: element.scope.take() }));
        }
        let qualified = check_name(tag.name().0)?;
        let (prefix, name) = qualified.split_once(':').unwrap_or(("", qualified));
        element.name = name.to_owned();
        element.namespace = element.resolve(prefix).cloned();
        let attribute_prefixes =
            element.attributes.iter().filter_map(|(key, _)| Some(key.split_once(':')?.0));
        let is_undeclared = |prefix: &str| {
            !matches!(prefix, "" | "xml" | "xmlns") && element.resolve(prefix).is_none()
        };
        if attribute_prefixes.chain([prefix]).any(is_undeclared) {
            return Err("a prefix in this tag is not declared".into());
        }
        Ok(element)
    }
}

fn check_name(name: &str) -> Result<&str, String> {
    let is_part = |part: &str| {
        part.starts_with(|first: char| first.is_alphabetic() || first == '_')
            && part.chars().all(|c| c.is_alphanumeric() || "_-.".contains(c))
    };
    match name.splitn(2, ':').all(is_part) {
        true => Ok(name),
        false => Err("a name in this tag is not an XML name; in text, write < as &lt;".into()),
    }
}

pub fn parse(text: &str) -> Result<Element, Malformed> {
    // It has exactly one root.
    build(text, Builder::default()).map(|mut roots| roots.swap_remove(0))
}

/// The same with any number of roots, as the content of a datastore has.
pub fn parse_sequence(text: &str) -> Result<Vec<Element>, SyntaxError> {
    let builder = Builder { is_sequence: true, ..Builder::default() };
    build(text, builder).map_err(|malformed| malformed.error)
}

fn build(text: &str, mut builder: Builder) -> Result<Vec<Element>, Malformed> {
    // The declaration must come first, but clients and editors put white space before it.
    let document = text.trim_start();
    let skipped = text.len() - document.len();
    let mut reader = Reader::from_str(document);
    reader.config_mut().expand_empty_elements = true;
    loop {
        let offset = skipped + reader.buffer_position() as usize;
        let step = reader.read_event().map_err(|error| match error {
            Error::IllFormed(
                IllFormedError::MismatchedEndTag { .. } | IllFormedError::UnmatchedEndTag(_),
            ) => "this end tag is not that of the last element to be opened".into(),
            _ => error.to_string(),
        });
        match step.and_then(|event| builder.push(event, offset)) {
            Ok(true) => return Ok(builder.roots),
            Ok(false) => {}
            Err(message) => {
                let root = builder.roots.into_iter().chain(builder.open).next().map(Box::new);
                return Err(Malformed { error: SyntaxError::at(text, offset, message), root });
            }
        }
    }
}

#[derive(Default)]
struct Builder {
    open: Vec<Element>,
    roots: Vec<Element>,
    is_sequence: bool,
    nodes: usize,
}

impl Builder {
    /// Says whether the document has ended.
    fn push(&mut self, event: Event, offset: usize) -> Result<bool, String> {
        match event {
            Event::Start(_) if !self.roots.is_empty() && !self.is_sequence => {
                return Err("there is a second root element".into());
            }
            Event::Start(_) if self.open.len() == MAX_DEPTH => {
                return Err(format!("elements are nested more than {MAX_DEPTH} deep"));
            }
            Event::Start(_) if self.nodes >= MAX_NODES => {
                return Err(format!("there are more than {MAX_NODES} elements and attributes"));
            }
            Event::Start(tag) => {
                let element = Element::open(&tag, offset, self.open.last())?;
                self.nodes += 1 + element.attributes.len();
                self.open.push(element);
            }
            Event::End(_) => {
                let mut element = self.open.pop().unwrap_or_default();
                element.children.shrink_to_fit();
                element.attributes.shrink_to_fit();
                self.open
                    .last_mut()
                    .map_or(&mut self.roots, |parent| &mut parent.children)
                    .push(element);
            }
            Event::Text(text) => self.append(&text.xml10_content())?,
            Event::CData(text) => self.append(&text.xml10_content())?,
            Event::GeneralRef(reference) => {
                match reference.resolve_char_ref().map_err(|error| error.to_string())? {
                    Some(character) => self.append(character.encode_utf8(&mut [0; 4]))?,
                    None => {
                        let text = resolve_xml_entity(&reference);
                        self.append(text.ok_or("an entity is unknown; write & as &amp;")?)?;
                    }
                }
            }
            Event::DocType(_) => return Err("a DTD is not allowed".into()),
            Event::Eof => {
                return match self.open.last() {
                    Some(_) => Err("the text ends before every element is closed".into()),
                    None if self.roots.is_empty() => Err("there is no XML element".into()),
                    None => Ok(true),
                };
            }
            Event::Empty(_) | Event::Comment(_) | Event::Decl(_) | Event::PI(_) => {}
        }
        Ok(false)
    }

    fn append(&mut self, text: &str) -> Result<(), String> {
        match self.open.last_mut() {
            Some(element) => element.text.push_str(text),
            None if text.trim().is_empty() => {}
            None => return Err("there is text outside the root element".into()),
        }
        Ok(())
    }
}

pub(super) fn declared_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let mut buffer = Vec::new();
    let Ok(Event::Decl(declaration)) =
        Reader::from_reader(bytes.trim_ascii_start()).read_event_into(&mut buffer)
    else {
        return None;
    };
    Encoding::for_label(declaration.encoding()?.ok()?.as_bytes())
}

/// Whether XML 1.0 can hold the character at all.
pub fn is_legal(character: char) -> bool {
    matches!(character, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..)
}

/// Makes `text` read back unchanged from an element or from an attribute in double quotes.
/// Nothing is left in it that could steer a terminal.
pub fn escape(text: &str) -> Cow<'_, str> {
    if text.chars().all(|c| !super::is_steering(c) && is_legal(c) && !"<>&\"".contains(c)) {
        return text.into();
    }
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '&' => escaped.push_str("&amp;"),
            '"' => escaped.push_str("&quot;"),
            _ if !is_legal(character) => escaped.push(char::REPLACEMENT_CHARACTER),
            _ if super::is_steering(character) => {
                escaped += &format!("&#{};", u32::from(character))
            }
            _ => escaped.push(character),
        }
    }
    escaped.into()
}

/// The same for an element alone, in which lines can stay lines.
pub fn escape_text(text: &str) -> String {
    escape(text).replace("&#10;", "\n").replace("&quot;", "\"")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_may_be_declared_on_any_ancestor() {
        let root = parse("<a xmlns='d' xmlns:p='u'><b><p:c p:x='1'/></b></a>").unwrap();
        let c = &root.children[0].children[0];
        assert_eq!((c.namespace.as_deref(), c.attribute_in("u", "x")), (Some("u"), Some("1")));
        assert_eq!(root.children[0].namespace.as_deref(), Some("d"));
    }

    #[test]
    fn escaped_text_reads_back_unchanged() {
        let text = "]]>]]> <&\"'\r\n\t é";
        let root = parse(&format!("<a b=\"{0}\">{0}</a>", escape(text))).unwrap();
        assert_eq!((root.text.as_str(), root.attribute("b")), (text, Some(text)));
    }

    #[test]
    fn what_is_malformed_says_where_and_keeps_the_root() {
        let Malformed { error, root } = parse("<a id='7'>\n  <b></c></a>").unwrap_err();
        assert_eq!((error.line, error.column), (2, 6));
        assert_eq!(root.unwrap().attribute("id"), Some("7"));
    }

    #[test]
    fn an_error_quotes_no_text() {
        for text in
            ["<hush!", "<hush>", "<hush:x>", "a</hush>", "&hush;", "&#hush;", "<a hush>", "<!hush>"]
        {
            for end in ["</p>", ""] {
                let error = parse(&format!("<p>{text}{end}")).unwrap_err().error;
                assert!(!error.message.contains("hush"), "{error}");
            }
        }
    }

    #[test]
    fn refuses_a_dtd_and_deep_nesting() {
        let message = |text: &str| parse(text).unwrap_err().error.message;
        assert_eq!(message("<!DOCTYPE a [<!ENTITY b 'c'>]><a>&b;</a>"), "a DTD is not allowed");
        assert!(message(&"<a>".repeat(100_000)).contains("nested"));
        assert!(message(&format!("<a>{}</a>", "<b c=''/>".repeat(300_000))).contains("more than"));
    }
}
