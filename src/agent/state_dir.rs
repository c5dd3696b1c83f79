//! The directory in which an agent keeps everything.

use std::fs::{self, DirBuilder, File, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};

use tokio::net::UnixListener;

use crate::document::FileError;

const SOCKET: &str = "ebb.sock";

pub struct StateDir(PathBuf);

impl StateDir {
    /// A directory that is made here is for its owner alone.
    pub fn create(path: &Path) -> Result<Self, FileError> {
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(path)
            .map_err(|error| FileError::of_directory(path, error))?;
        Ok(Self(path.to_owned()))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Call this only with the store open, which shows that no other agent is using the socket.
    pub fn listen(&self) -> Result<UnixListener, FileError> {
        let listen = || {
            // It is made where only we can reach it, and moved into place once its mode is right.
            let private = tempfile::Builder::new()
                .permissions(Permissions::from_mode(0o700))
                .tempdir_in(&self.0)?;
            let draft = LocalSocket::in_directory(private.path())?;
            let listener = UnixListener::bind(draft.path())?;
            fs::set_permissions(draft.path(), Permissions::from_mode(0o600))?;
            fs::rename(draft.path(), self.0.join(SOCKET))?;
            Ok(listener)
        };
        listen().map_err(|error: io::Error| FileError::new(&self.0.join(SOCKET), error))
    }
}

/// The way to an agent's socket. A socket's path may have only 107 bytes, so this goes through an
/// open handle on its directory.
pub struct LocalSocket(File);

impl LocalSocket {
    pub fn in_directory(directory: &Path) -> io::Result<Self> {
        File::open(directory).map(Self)
    }

    pub fn path(&self) -> String {
        format!("/proc/self/fd/{}/{SOCKET}", self.0.as_raw_fd())
    }
}
