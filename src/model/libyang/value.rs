//! Judging one value against its type.

use std::ffi::CStr;

use libyang2_sys as ffi;
use yang2::schema::{DataValueType, SchemaNode};

use super::{CONTEXT, name, sized_array, take_turn};
use crate::model::Value;

/// libyang's own form of a leaf or leaf-list.
pub struct Compiled(pub(super) SchemaNode<'static>);

impl Compiled {
    /// The canonical form of a value, or why it has none. References are not followed.
    #[expect(unsafe_code, reason = "yang2 does not wrap lyd_value_validate")]
    pub fn canonical(&self, text: &str) -> Result<Value, String> {
        let text = std::ffi::CString::new(text).map_err(|_| "a value cannot hold a NUL")?;
        let (node, mut canonical) = (self.0.as_raw(), std::ptr::null());
        let _turn = take_turn();
        // SAFETY: `node` is a leaf or leaf-list of a context that lives for ever and is no longer
        // changed. `text` is terminated and outlives the call. libyang sets `canonical` only on
        // success, to a terminated string in its dictionary, which is copied before our reference
        // to it is given back. No other thread is in libyang.
        unsafe {
            let context = (*(*node).module).ctx;
            let (tree, real_type) = (std::ptr::null(), std::ptr::null_mut());
            ffi::lyd_value_validate(
                context,
                node,
                text.as_ptr(),
                text.count_bytes(),
                tree,
                real_type,
                &mut canonical,
            );
            if canonical.is_null() {
                return Err(
                    self.explain(&text.to_string_lossy(), yang2::Error::new(&CONTEXT).to_string())
                );
            }
            let value = CStr::from_ptr(canonical).to_string_lossy().into();
            ffi::lydict_remove(context, canonical);
            Ok(value)
        }
    }

    /// libyang says that a value is wrong, and not what would be right.
    fn explain(&self, text: &str, message: String) -> String {
        let typedef = self.0.leaf_type().and_then(|leaf_type| leaf_type.typedef_name());
        match (self.allowed().as_slice(), typedef) {
            ([], Some(name)) if message.starts_with("Unsatisfied pattern") => {
                format!("{text:?} is not a valid {name}")
            }
            ([], _) => message,
            (allowed, _) => {
                let units = self.0.units().map(|units| format!(" ({units})"));
                format!(
                    "{text:?} is not allowed, only {}{}",
                    allowed.join(", "),
                    units.unwrap_or_default()
                )
            }
        }
    }

    /// The names of an enumeration, or the ranges of an unsigned integer.
    #[expect(unsafe_code, reason = "yang2 does not expose a type's restrictions")]
    fn allowed(&self) -> Vec<String> {
        use DataValueType::*;
        match self.raw_type::<ffi::lysc_type_num>(&[Uint8, Uint16, Uint32, Uint64]) {
            // SAFETY: `raw_type` gave an unsigned integer's type, so its range is unsigned.
            Some(number) => unsafe {
                let range = (*number).range.as_ref();
                let parts = range.into_iter().flat_map(|range| sized_array(range.parts));
                let bounds = parts.map(|part| (part.__bindgen_anon_1, part.__bindgen_anon_2));
                bounds.map(|(low, high)| format!("{} to {}", low.min_u64, high.max_u64)).collect()
            },
            None => self.enumeration().into_iter().map(|(name, _)| name.into()).collect(),
        }
    }

    /// The names and values of an enumeration. Any other type has none.
    #[expect(unsafe_code, reason = "yang2 does not expose a type's restrictions")]
    pub fn enumeration(&self) -> Vec<(&'static str, i32)> {
        let Some(raw) = self.raw_type::<ffi::lysc_type_enum>(&[DataValueType::Enum]) else {
            return Vec::new();
        };
        // SAFETY: `raw_type` gave an enumeration, whose items have values and not bit positions.
        unsafe {
            let items = sized_array((*raw).enums).iter();
            items.map(|item| (name(item.name), item.__bindgen_anon_1.value)).collect()
        }
    }

    /// The `path` of a leafref, as its module spells it.
    #[expect(unsafe_code, reason = "yang2 does not expose a leafref's path")]
    pub fn reference(&self) -> Option<&'static str> {
        let raw = self.raw_type::<ffi::lysc_type_leafref>(&[DataValueType::LeafRef])?;
        // SAFETY: `raw_type` gave a leafref, which always has a path.
        Some(unsafe { name(ffi::lyxp_get_expr((*raw).path)) })
    }

    /// The leaf's type, if it is one of `bases`. `T` is libyang's structure for those.
    fn raw_type<T>(&self, bases: &[DataValueType]) -> Option<*const T> {
        let leaf_type = self.0.leaf_type()?;
        bases.contains(&leaf_type.base_type()).then(|| leaf_type.as_raw().cast_const().cast())
    }
}
