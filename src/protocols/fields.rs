//! Reading what is laid out alike in every protocol's packets.

use std::net::Ipv4Addr;

use bytes::{Buf, TryGetError};

pub fn get_address(input: &mut &[u8]) -> Result<Ipv4Addr, TryGetError> {
    input.try_get_u32().map(Ipv4Addr::from)
}

/// Decodes one item after another until the input ends.
pub fn get_all<'a, T, E>(
    mut input: &'a [u8],
    get: impl Fn(&mut &'a [u8]) -> Result<T, E>,
) -> Result<Vec<T>, E> {
    std::iter::from_fn(|| (!input.is_empty()).then(|| get(&mut input))).collect()
}
