//! Small JSON values by name.

use serde::{Serialize, de::DeserializeOwned};

use super::{
    Db, Result, Store,
    connection::{Mode, Write},
    tables::STATE,
    value::{row, values},
};

/// When the store was made. Reconciliation looks back no further.
pub(crate) const CREATED_AT: &str = "created_at";

pub(crate) fn get<T: DeserializeOwned>(db: &mut Db<'_>, name: &str) -> Result<Option<T>> {
    let json: Option<String> =
        db.scalar("SELECT value FROM state WHERE name = $1", &values![name])?;
    Ok(json.map(|json| serde_json::from_str(&json)).transpose()?)
}

pub(crate) fn put(db: &mut Db<'_>, name: &str, value: &impl Serialize) -> Result<()> {
    db.0.write(&[Write {
        table: STATE,
        mode: Mode::Insert("ON CONFLICT (name) DO UPDATE SET value = excluded.value"),
        rows: vec![row![name, serde_json::to_string(value)?]],
    }])
}

impl Store {
    pub(crate) async fn get<T: DeserializeOwned + Send + 'static>(
        &self,
        name: &str,
    ) -> Result<Option<T>> {
        let name = name.to_owned();
        self.read(move |mut db| get(&mut db, &name)).await
    }

    pub(crate) async fn put(
        &self,
        name: &str,
        value: impl Serialize + Send + 'static,
    ) -> Result<()> {
        let name = name.to_owned();
        self.write(move |ledger| put(&mut ledger.db()?, &name, &value)).await
    }
}
