//! Instance identifiers as text (RFC 7950 §9.13), in which keys may be left out (RFC 8341 §3.5.2).

use std::fmt;

use super::schema::Module;
use super::{Node, Pattern, Selector, Step, Type, Value, schema};

/// Finds the module that a prefix stands for.
pub type Prefixes<'a> = &'a dyn Fn(&str) -> Option<&'static Module>;

/// Stands for the key `$USER`. No real key can hold a NUL.
const USER: &str = "\0";

impl Pattern {
    /// A name without a prefix is looked for in every module.
    pub fn parse(text: &str, prefixes: Prefixes) -> Result<Self, String> {
        let (mut pattern, mut rest) = (Self::default(), text.trim());
        while !(rest.is_empty() && !pattern.0.is_empty() || rest == "/" && pattern.0.is_empty()) {
            expect(&mut rest, '/')?;
            let node = child(pattern.node(), &mut rest, prefixes)?;
            let mut keys = vec![None; node.keys().len()];
            while expect(&mut rest, '[').is_ok() {
                let position = child(node, &mut rest, prefixes)
                    .ok()
                    .and_then(|key| node.keys().iter().position(|other| other == key))
                    .ok_or_else(|| format!("a predicate must name a key of {}", node.name))?;
                expect(&mut rest, '=')?;
                keys[position] = Some(key(&node.keys()[position], &mut rest, prefixes)?);
                expect(&mut rest, ']')?;
            }
            pattern.0.push(Selector { node, keys });
        }
        Ok(pattern)
    }

    /// Puts `user` in the place of `$USER`.
    pub fn for_user(mut self, user: &str) -> Self {
        let keys = self.0.iter_mut().flat_map(|selector| &mut selector.keys).flatten();
        keys.filter(|key| ***key == *USER).for_each(|key| *key = user.into());
        self
    }
}

fn expect(rest: &mut &str, token: char) -> Result<(), String> {
    let after = rest.trim_start().strip_prefix(token);
    *rest = after.ok_or_else(|| format!("this is no path: a {token} is missing"))?.trim_start();
    Ok(())
}

fn child(
    parent: &'static Node,
    rest: &mut &str,
    prefixes: Prefixes,
) -> Result<&'static Node, String> {
    let end = rest.find(|c: char| !c.is_alphanumeric() && !"_-.:".contains(c));
    let (written, after) = rest.split_at(end.unwrap_or(rest.len()));
    *rest = after;
    let node = match written.split_once(':') {
        Some((prefix, name)) => parent.child(Some(module_of(prefix, prefixes)?), name),
        None => parent.child(None, written),
    };
    node.ok_or_else(|| format!("the path names {written:?}, which is not in the schema there"))
}

fn module_of(prefix: &str, prefixes: Prefixes) -> Result<&'static str, String> {
    let module = prefixes(prefix).map(|module| module.name);
    module.ok_or_else(|| format!("the prefix {prefix:?} stands for no known module"))
}

/// An identity with the name of its module in place of its prefix.
pub fn identity(text: &str, prefixes: Prefixes) -> Result<String, String> {
    match text.split_once(':') {
        Some((prefix, name)) => Ok(format!("{}:{name}", module_of(prefix, prefixes)?)),
        None => Ok(text.into()),
    }
}

fn key(node: &'static Node, rest: &mut &str, prefixes: Prefixes) -> Result<Value, String> {
    if let Some(after) = rest.strip_prefix("$USER") {
        *rest = after;
        return Ok(USER.into());
    }
    let quoted = ['\'', '"'].into_iter().find_map(|mark| rest.strip_prefix(mark)?.split_once(mark));
    let (text, after) = quoted.ok_or("a key must be in quotes, or be $USER")?;
    *rest = after;
    let text = match node.value_type() {
        Some(Type::Identity) => identity(text, prefixes)?,
        _ => text.into(),
    };
    node.parse(&super::Path(vec![Step::to(node)]), &text).map_err(|error| error.message)
}

/// In the form of RFC 7951 §6.11.
impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            return f.write_str("/");
        }
        let mut parent = &schema().root;
        for Selector { node, keys } in &self.0 {
            write!(f, "/{}", node.name_under(parent))?;
            for (key, value) in node.keys().iter().zip(keys) {
                match value.as_deref() {
                    None => {}
                    Some(USER) => write!(f, "[{}=$USER]", key.name)?,
                    Some(value) => write!(f, "[{}={}]", key.name, literal(value))?,
                }
            }
            parent = node;
        }
        Ok(())
    }
}

/// XPath has no escapes, so text with both kinds of quote has to be put together.
fn literal(text: &str) -> String {
    match (text.contains('\''), text.contains('"')) {
        (false, _) => format!("'{text}'"),
        (true, false) => format!("\"{text}\""),
        (true, true) => format!("concat('{}')", text.replace('\'', "',\"'\",'")),
    }
}

/// From the form of RFC 7951 to that of XML, where every name has a prefix. The prefixes are the
/// names of the modules, which are given too.
pub fn with_prefixes(path: &str) -> (String, Vec<&'static Module>) {
    let (mut xpath, mut module, mut quote) = (String::new(), "", None);
    for (offset, character) in path.char_indices() {
        xpath.push(character);
        match (quote, character) {
            (Some(open), _) => quote = quote.filter(|_| character != open),
            (None, '\'' | '"') => quote = Some(character),
            (None, '/' | '[') => {
                let name =
                    path[offset + 1..].split(['/', '[', ']', '=']).next().unwrap_or_default();
                match name.split_once(':') {
                    Some((named, _)) => module = named,
                    None if name.starts_with(char::is_alphabetic) => xpath.extend([module, ":"]),
                    None => {}
                }
            }
            (None, _) => {}
        }
    }
    let is_used = |module: &&Module| xpath.contains(&format!("{}:", module.name));
    let modules = schema().modules.iter().filter(is_used).collect();
    (xpath, modules)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<String, String> {
        let by_prefix = |prefix: &str| schema().modules.iter().find(|m| m.prefix == prefix);
        Pattern::parse(text, &by_prefix).map(|pattern| pattern.to_string())
    }

    #[test]
    fn prefixes_become_modules_in_names_and_in_identities() {
        assert_eq!(
            parse("/rt:routing/control-plane-protocols/rt:control-plane-protocol[ rt:name = \"a]\" ][type='ospf:ospfv2']/ospf:ospf").unwrap(),
            "/ietf-routing:routing/control-plane-protocols/control-plane-protocol[type='ebb-ospf:ospfv2'][name='a]']/ebb-ospf:ospf"
        );
        assert_eq!(parse("/").unwrap(), "/");
    }

    #[test]
    fn what_is_no_path_is_refused() {
        let list = "/interfaces/interface";
        for end in ["/", "[1]", "[type='other']", "[name=x]", "[name='x'", "/*", "/x:name", " or 1"]
        {
            assert!(parse(&format!("{list}{end}")).is_err(), "{end}");
        }
        assert!(parse("").is_err());
    }

    #[test]
    fn a_path_gets_prefixes_everywhere_but_inside_its_keys() {
        let (xpath, modules) = with_prefixes(
            "/ietf-interfaces:interfaces/interface[name='a/b[c']/ietf-ip:ipv4/address",
        );
        assert_eq!(
            xpath,
            "/ietf-interfaces:interfaces/ietf-interfaces:interface[ietf-interfaces:name='a/b[c']\
             /ietf-ip:ipv4/ietf-ip:address"
        );
        assert_eq!(Vec::from_iter(modules.iter().map(|m| m.name)), ["ietf-interfaces", "ietf-ip"]);
    }
}
