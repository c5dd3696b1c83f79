//! The checksums that the protocols use.

/// The one's complement checksum of IP over `parts` joined. Only the last may have an odd length.
/// Over data that holds its correct checksum, it is zero.
pub fn internet(parts: &[&[u8]]) -> u16 {
    let words = parts.iter().flat_map(|part| part.chunks(2));
    let mut sum: u64 =
        words.map(|word| u64::from(word[0]) << 8 | u64::from(*word.get(1).unwrap_or(&0))).sum();
    while sum > 0xffff {
        sum = (sum >> 16) + (sum & 0xffff);
    }
    !(sum as u16)
}

/// The Fletcher checksum (RFC 2328 §12.1.7) of `data`, whose two bytes at `offset` are zero and
/// will hold it.
pub fn fletcher(data: &[u8], offset: usize) -> [u8; 2] {
    let (c0, c1) = fletcher_sums(data);
    let following = (data.len() - offset - 1) as i64;
    // 0 and 255 are the same modulo 255, and a zero byte would mean "no checksum".
    let byte = |value: i64| ((value - 1).rem_euclid(255) + 1) as u8;
    [byte(following * c0 - c1), byte(c1 - (following + 1) * c0)]
}

pub fn fletcher_is_valid(data: &[u8]) -> bool {
    fletcher_sums(data) == (0, 0)
}

fn fletcher_sums(data: &[u8]) -> (i64, i64) {
    let (c0, c1) = data.iter().fold((0, 0), |(c0, c1), &byte| {
        let c0 = c0 + i64::from(byte);
        (c0, c1 + c0)
    });
    (c0 % 255, c1 % 255)
}
