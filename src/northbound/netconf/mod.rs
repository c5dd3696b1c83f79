//! NETCONF (RFC 6241) over SSH (RFC 6242). Section numbers are those of RFC 6241.
//!
//! | File | Holds |
//! |---|---|
//! | `ssh` | connections, logins and channels |
//! | `framing` | where one message ends and the next begins |
//! | `hello`, `session` | how a session begins, and goes on |
//! | `envelope` | `<rpc>` and `<rpc-reply>` |
//! | `monitoring` | the open sessions, and `/netconf-state` |
//! | `operations`, `parameters` | which RPCs there are, and reading what they are given |
//! | `read`, `write`, `subscription` | the RPCs that read, that write, and that subscribe |
//! | `preview` | the RPC of that name |
//! | `filter`, `subtree` | filters |
//! | `error` | `<rpc-error>` |
//! | `fuzz` | what the fuzzer calls |

mod envelope;
mod error;
mod filter;
mod framing;
#[cfg(any(test, feature = "fuzz"))]
pub mod fuzz;
mod hello;
mod monitoring;
mod operations;
mod parameters;
mod preview;
mod read;
mod session;
mod ssh;
mod subscription;
mod subtree;
mod write;

pub use ssh::serve;
