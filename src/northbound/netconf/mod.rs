//! NETCONF (RFC 6241) over SSH (RFC 6242).
//!
//! | File | Holds |
//! |---|---|
//! | `ssh` | connections, logins and channels |
//! | `framing` | where one message ends and the next begins |
//! | `session` | hellos, and the envelope of each RPC |
//! | `operations` | the RPCs |
//! | `filter` | subtree filters |
//! | `error` | `<rpc-error>` |

mod error;
mod filter;
mod framing;
mod operations;
mod session;
mod ssh;

pub use ssh::serve;
