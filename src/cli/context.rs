//! What every command starts from: the global options, the settings and the store.

use std::{
    fmt::Display,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context as _, Result, anyhow};
use derive_more::Deref;
use serde::Serialize;
use tempfile::TempDir;

use super::{output, usage};
use crate::service::{
    operations::Instance,
    settings::{Settings, SettingsError},
    store::{Location, OpenMode, Store, StoreError},
};

const FIND_THE_STORE: &str = "Name the service's settings with --config FILE, and run this as the \
    service's user. If the service has never run, `coinhook serve` makes the store";

pub(super) struct Context {
    pub config: Option<PathBuf>,
    pub json: bool,
}

/// An open store. Where there was none, an empty one stands in until this is dropped.
#[derive(Deref)]
pub(super) struct Opened {
    #[deref]
    instance: Arc<Instance>,
    _stand_in: Option<TempDir>,
}

impl Context {
    pub(super) fn settings(&self) -> Result<Settings, SettingsError> {
        self.config.as_ref().map_or_else(Settings::load, Settings::load_file)
    }

    /// Prints `value` as JSON if that is asked for, and else `text`.
    pub(super) fn print(&self, value: &impl Serialize, text: impl Display) -> Result<()> {
        if self.json { output::json(value) } else { output::line(text) }
    }

    /// The settings, unless `serve` would make a store where another one is meant.
    pub(super) fn settings_to_serve(&self) -> Result<Settings> {
        let settings = self.settings()?;
        match &settings.objection_to_new_store {
            Some(objection) => Err(usage(format!("no store is made: {objection}"))),
            None => Ok(settings),
        }
    }

    /// For a command that changes the store, and would seem to have done so without one.
    pub(super) async fn open_existing(&self) -> Result<Arc<Instance>> {
        let settings = self.settings()?;
        let missing = no_store(&settings.database);
        open_if_there(settings).await?.ok_or(missing)
    }

    /// For a command that only reads.
    pub(super) async fn open(&self) -> Result<Opened> {
        let mut settings = self.settings()?;
        if let Some(instance) = open_if_there(settings.clone()).await? {
            return Ok(Opened { instance, _stand_in: None });
        }
        output::warn(format!("there is no store in the {}. {FIND_THE_STORE}", settings.database));
        let folder = TempDir::new()?;
        settings.database = Location::Sqlite(folder.path().join("empty.db"));
        let store = Store::open(&settings.database, OpenMode::Serve).await?;
        Ok(Opened { instance: Instance::new(settings, store).await?, _stand_in: Some(folder) })
    }
}

/// Opens the store as it is, unless there is none.
pub(super) async fn open_if_there(settings: Settings) -> Result<Option<Arc<Instance>>> {
    let opening = async {
        let store = Store::open(&settings.database, OpenMode::Use).await?;
        store.check_no_other_shop(settings.accounts()).await.map(|()| store)
    };
    let store = match opening.await {
        Err(StoreError::Missing) => return Ok(None),
        opened => opened.with_context(|| format!("cannot open the {}", settings.database))?,
    };
    Ok(Some(Instance::new(settings, store).await?))
}

/// The error of a command that can do nothing without a store.
pub(super) fn no_store(location: &Location) -> anyhow::Error {
    anyhow!("there is no store in the {location}, so nothing was done. {FIND_THE_STORE}")
}

/// The line that points a shell's commands at these settings. The environment would override them.
pub(super) fn switch_to(file: &Path) -> String {
    let names = std::env::vars_os().filter_map(|(name, _)| name.into_string().ok());
    let set: Vec<_> =
        names.filter(|name| name.starts_with("COINHOOK_") && name != "COINHOOK_CONFIG").collect();
    let unset = if set.is_empty() { String::new() } else { format!("unset {}; ", set.join(" ")) };
    format!("{unset}export COINHOOK_CONFIG={}", file.display())
}
