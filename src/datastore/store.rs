//! What a router keeps on disk: one SQLite database.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{File, TryLockError};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OptionalExtension};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value as Json;

use super::history::MAX_COMMITS;
use crate::dataplane::{IfIndex, IfName};
use crate::model::{self, Patch, Tree};

/// Kept in SQLite's `user_version`. A new database has 0 there.
const FORMAT: u32 = 1;

/// Configurations are in the JSON of RFC 7951, and the last commit's is the running one. A commit has
/// either its whole configuration or a patch to that of the one before. While a commit is
/// unconfirmed, the document `fallback` is the one to start with. An interface's row is never
/// deleted, so its name gets the same ifIndex again. An index must fit an opaque ID.
const TABLES: &str = "
    CREATE TABLE history (
        id INTEGER PRIMARY KEY,
        record TEXT NOT NULL,
        config TEXT,
        patch TEXT,
        CHECK ((config IS NULL) != (patch IS NULL))
    ) STRICT;
    CREATE TABLE maintenance (id INTEGER PRIMARY KEY, record TEXT NOT NULL) STRICT;
    CREATE TABLE document (name TEXT PRIMARY KEY, json TEXT NOT NULL) STRICT;
    CREATE TABLE interface (
        if_index INTEGER PRIMARY KEY CHECK (if_index < 16777216),
        name TEXT NOT NULL UNIQUE
    ) STRICT;";
const FALLBACK: &str = "fallback";
/// The commit that the configuration of commit `?1` is built up from.
const BASE: &str =
    "(SELECT id FROM history WHERE id <= ?1 AND patch IS NULL ORDER BY id DESC LIMIT 1)";

/// What a part of the agent keeps in the store, as JSON.
pub trait Document: Serialize + DeserializeOwned {
    const NAME: &str;
}

impl Document for crate::drain::Memory {
    const NAME: &str = "drains";
}

pub(super) struct Commit<'a> {
    pub id: u32,
    pub record: &'a Json,
    /// The configuration of the commit before it.
    pub earlier: &'a Tree,
    pub config: &'a Tree,
    pub fallback: Option<&'a Tree>,
}

#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", file.display())]
pub struct StoreError {
    file: PathBuf,
    problem: Problem,
}

impl StoreError {
    pub fn is_full(&self) -> bool {
        let Problem::Database(error) = &self.problem else { return false };
        error.sqlite_error_code() == Some(ErrorCode::DiskFull)
    }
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

    /// The configuration to start with. `None` until one has been saved.
    pub fn config(&self) -> Result<Option<Tree>, StoreError> {
        let last = self.with(|connection| Ok(last_commit(&connection)?))?;
        self.fallback()?.map_or_else(|| self.config_of(last), |fallback| Ok(Some(fallback)))
    }

    pub(super) fn config_of(&self, commit: u32) -> Result<Option<Tree>, StoreError> {
        self.with(|connection| {
            let last = last_commit(&connection)?;
            if !(oldest_kept(last)..=last).contains(&commit) {
                return Ok(None);
            }
            let query = format!(
                "SELECT config, patch FROM history WHERE id BETWEEN {BASE} AND ?1 ORDER BY id"
            );
            let mut query = connection.prepare(&query)?;
            let mut rows = query.query([commit])?;
            let base = rows.next()?.ok_or(rusqlite::Error::QueryReturnedNoRows)?;
            let mut config = decode(base.get(0)?)?.unwrap_or_default();
            while let Some(row) = rows.next()? {
                let patch = serde_json::from_str(&row.get::<_, String>(1)?)?;
                Patch::decode(&patch).map_err(Box::new)?.apply(&mut config);
            }
            Ok(Some(config))
        })
    }

    pub(super) fn fallback(&self) -> Result<Option<Tree>, StoreError> {
        self.with(|connection| decode(read(&connection, FALLBACK)?))
    }

    pub(super) fn set_fallback(&self, fallback: Option<&Tree>) -> Result<(), StoreError> {
        self.with(|connection| Ok(write_fallback(&connection, fallback)?))
    }

    /// The oldest comes first.
    pub(super) fn records(&self) -> Result<Vec<(u32, Json)>, StoreError> {
        self.with(|connection| {
            let mut query =
                connection.prepare("SELECT id, record FROM history WHERE id >= ?1 ORDER BY id")?;
            let rows = query.query_and_then([oldest_kept(last_commit(&connection)?)], |row| {
                Ok((row.get(0)?, serde_json::from_str(&row.get::<_, String>(1)?)?))
            });
            rows?.collect()
        })
    }

    pub(super) fn maintenance<T: DeserializeOwned>(&self) -> Result<BTreeMap<u32, T>, StoreError> {
        self.with(|connection| {
            let mut query = connection.prepare("SELECT id, record FROM maintenance")?;
            let rows = query.query_and_then([], |row| {
                Ok((row.get(0)?, serde_json::from_str(&row.get::<_, String>(1)?)?))
            });
            rows?.collect()
        })
    }

    /// `None` deletes a record.
    pub(super) fn save_maintenance(
        &self,
        records: &[(u32, Option<Json>)],
    ) -> Result<(), StoreError> {
        self.with(|mut connection| {
            let transaction = connection.transaction()?;
            for (id, record) in records {
                match record {
                    Some(record) => transaction.execute(
                        "INSERT OR REPLACE INTO maintenance VALUES (?1, ?2)",
                        (id, record.to_string()),
                    ),
                    None => transaction.execute("DELETE FROM maintenance WHERE id = ?1", [id]),
                }?;
            }
            Ok(transaction.commit()?)
        })
    }

    pub(super) fn indexes(&self) -> Result<BTreeMap<IfName, IfIndex>, StoreError> {
        self.with(|connection| {
            let mut query = connection.prepare("SELECT name, if_index FROM interface")?;
            let rows = query.query_and_then([], |row| {
                Ok((row.get::<_, String>(0)?.as_str().into(), IfIndex(row.get(1)?)))
            });
            rows?.collect()
        })
    }

    /// Saves `commit`, and gives each of the new `interfaces` its ifIndex, all or nothing.
    pub(super) fn save(
        &self,
        Commit { id, record, earlier, config, fallback }: Commit,
        interfaces: BTreeSet<IfName>,
    ) -> Result<Vec<(IfName, IfIndex)>, StoreError> {
        // Now and then a commit is stored whole, so that those before it can go.
        let patch = Patch::between(earlier, config).filter(|_| id % MAX_COMMITS != 1);
        let whole = patch.is_none().then(|| model::json::encode_root(config).to_string());
        let row = (id, record.to_string(), whole, patch.map(|it| it.encode().to_string()));
        self.with(|mut connection| {
            let transaction = connection.transaction()?;
            transaction
                .prepare_cached("INSERT INTO history VALUES (?1, ?2, ?3, ?4)")?
                .execute(row)?;
            let forget = format!("DELETE FROM history WHERE id < {BASE}");
            transaction.prepare_cached(&forget)?.execute([oldest_kept(id)])?;
            write_fallback(&transaction, fallback)?;
            let mut indexes = Vec::new();
            for name in interfaces {
                let insert = "INSERT INTO interface (name) VALUES (?1) RETURNING if_index";
                let mut insert = transaction.prepare_cached(insert)?;
                let index = IfIndex(insert.query_one([name.as_str()], |row| row.get(0))?);
                indexes.push((name, index));
            }
            transaction.commit()?;
            Ok(indexes)
        })
    }

    /// Moves what is in the write-ahead log into the database.
    pub fn checkpoint(&self) -> Result<(), StoreError> {
        self.with(|connection| Ok(connection.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)")?))
    }

    pub fn load<T: Document>(&self) -> Result<Option<T>, StoreError> {
        self.with(|connection| {
            Ok(read(&connection, T::NAME)?.map(|json| serde_json::from_str(&json)).transpose()?)
        })
    }

    pub fn keep<T: Document>(&self, document: &T) -> Result<(), StoreError> {
        self.with(|connection| Ok(write(&connection, T::NAME, &serde_json::to_string(document)?)?))
    }
}

fn last_commit(connection: &Connection) -> rusqlite::Result<u32> {
    connection.query_one("SELECT ifnull(max(id), 0) FROM history", [], |row| row.get(0))
}

/// Any rows before it are there only to build up the configurations of later ones.
fn oldest_kept(last: u32) -> u32 {
    last.saturating_sub(MAX_COMMITS) + 1
}

fn decode(json: Option<String>) -> Result<Option<Tree>, Problem> {
    let Some(json) = json else { return Ok(None) };
    Ok(Some(model::json::decode_root(&serde_json::from_str(&json)?).map_err(Box::new)?))
}

fn write_fallback(connection: &Connection, fallback: Option<&Tree>) -> rusqlite::Result<()> {
    match fallback {
        Some(tree) => write(connection, FALLBACK, &model::json::encode_root(tree).to_string()),
        None => connection.execute("DELETE FROM document WHERE name = ?1", [FALLBACK]).map(drop),
    }
}

fn connect(file: &Path) -> Result<(Connection, File), Problem> {
    // Created here and not by SQLite, for its mode: the configuration holds secrets.
    let guard = File::options().append(true).create(true).mode(0o600).open(file)?;
    guard.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => Problem::InUse,
        TryLockError::Error(error) => error.into(),
    })?;
    let had_log = file.with_extension("db-wal").exists();
    let connection = Connection::open(file)?;
    let format: u32 = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
    if format > FORMAT {
        // Closing would otherwise move the log of an agent that was killed into the database.
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, had_log)?;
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
