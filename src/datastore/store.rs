//! What a router keeps on disk: one SQLite database.

use std::fs::{File, TryLockError};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rusqlite::{Connection, OptionalExtension};

use crate::dataplane::{IfIndex, IfName};
use crate::drain::Memory;
use crate::model::{self, Tree};

/// Kept in SQLite's `user_version`. A new database has 0 there.
const FORMAT: u32 = 1;

/// `document` holds `running` in the JSON of RFC 7951, and `drains` as [`Memory`]. An interface's
/// row is never deleted, so its name gets the same ifIndex again. An index must fit an opaque ID.
const TABLES: &str = "
    CREATE TABLE document (name TEXT PRIMARY KEY, json TEXT NOT NULL) STRICT;
    CREATE TABLE interface (
        if_index INTEGER PRIMARY KEY CHECK (if_index < 16777216),
        name TEXT NOT NULL UNIQUE
    ) STRICT;";

#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", file.display())]
pub struct StoreError {
    file: PathBuf,
    problem: Problem,
}

#[derive(Debug, thiserror::Error)]
enum Problem {
    #[error(
        "another agent is using it; stop that `ebb run` or `ebb lab`, or use another directory"
    )]
    InUse,
    #[error("it has format {0}, from a newer ebb; this one reads format {FORMAT}")]
    Newer(u32),
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error(transparent)]
    Database(#[from] rusqlite::Error),
    #[error("it is damaged: {0}")]
    Json(#[from] serde_json::Error),
    #[error("its configuration cannot be read: {0}")]
    Model(#[from] Box<model::Error>),
}

pub struct Store {
    file: PathBuf,
    connection: Mutex<Connection>,
    /// Holds the lock that keeps a second agent out. It is dropped after the connection.
    _guard: File,
}

impl Store {
    pub fn open(directory: &Path) -> Result<Self, StoreError> {
        let file = directory.join("ebb.db");
        match connect(&file) {
            Ok((connection, guard)) => {
                Ok(Self { file, connection: Mutex::new(connection), _guard: guard })
            }
            Err(problem) => Err(StoreError { file, problem }),
        }
    }

    fn with<T>(
        &self,
        work: impl FnOnce(MutexGuard<Connection>) -> Result<T, Problem>,
    ) -> Result<T, StoreError> {
        let connection = self.connection.lock().unwrap_or_else(PoisonError::into_inner);
        work(connection).map_err(|problem| StoreError { file: self.file.clone(), problem })
    }

    /// `None` until a configuration has been saved.
    pub fn config(&self) -> Result<Option<Tree>, StoreError> {
        self.with(|connection| {
            let Some(json) = read(&connection, "running")? else { return Ok(None) };
            Ok(Some(model::json::decode_root(&serde_json::from_str(&json)?).map_err(Box::new)?))
        })
    }

    /// Saves `tree`, and gives each of `interfaces` its ifIndex, all or nothing.
    pub fn save_config<'a>(
        &self,
        tree: &Tree,
        interfaces: impl Iterator<Item = &'a IfName>,
    ) -> Result<Vec<(IfName, IfIndex)>, StoreError> {
        let json = model::json::encode_root(tree).to_string();
        self.with(|mut connection| {
            let transaction = connection.transaction()?;
            write(&transaction, "running", &json)?;
            let mut indexes = Vec::new();
            for name in interfaces {
                let mut statement = transaction.prepare_cached(
                    "INSERT INTO interface (name) VALUES (?1)
                     ON CONFLICT DO UPDATE SET name = name RETURNING if_index",
                )?;
                indexes.push((
                    name.clone(),
                    IfIndex(statement.query_one([name.as_str()], |row| row.get(0))?),
                ));
            }
            transaction.commit()?;
            Ok(indexes)
        })
    }

    pub fn memory(&self) -> Result<Memory, StoreError> {
        self.with(|connection| {
            let json = read(&connection, "drains")?;
            Ok(json.map(|json| serde_json::from_str(&json)).transpose()?.unwrap_or_default())
        })
    }

    pub fn save_memory(&self, memory: &Memory) -> Result<(), StoreError> {
        self.with(|connection| Ok(write(&connection, "drains", &serde_json::to_string(memory)?)?))
    }
}

fn connect(file: &Path) -> Result<(Connection, File), Problem> {
    // Created here and not by SQLite, for its mode: the configuration holds SNMP communities.
    let guard = File::options().append(true).create(true).mode(0o600).open(file)?;
    guard.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => Problem::InUse,
        TryLockError::Error(error) => error.into(),
    })?;
    let connection = Connection::open(file)?;
    let format: u32 = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
    if format > FORMAT {
        return Err(Problem::Newer(format));
    }
    // With `synchronous` at FULL, a commit has reached the disk when it returns.
    connection.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")?;
    if format == 0 {
        connection
            .execute_batch(&format!("BEGIN; {TABLES} PRAGMA user_version = {FORMAT}; COMMIT;"))?;
    }
    Ok((connection, guard))
}

fn read(connection: &Connection, name: &str) -> rusqlite::Result<Option<String>> {
    connection
        .query_one("SELECT json FROM document WHERE name = ?1", [name], |row| row.get(0))
        .optional()
}

fn write(connection: &Connection, name: &str, json: &str) -> rusqlite::Result<()> {
    connection.execute("INSERT OR REPLACE INTO document VALUES (?1, ?2)", [name, json]).map(drop)
}
