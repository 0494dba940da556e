//! What every command starts from: the global options, the settings and the store.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context as _, Result, ensure};
use derive_more::Deref;
use tempfile::TempDir;

use super::output::note;
use crate::service::{
    operations::Instance,
    settings::{Settings, SettingsError},
    store::{Location, Store, migration},
};

pub(super) const FIND_THE_STORE: &str = "Name the service's settings with --config FILE, and run this as the \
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

    /// For a command that changes the store, and would seem to have done so without one.
    pub(super) async fn open_existing(&self) -> Result<Arc<Instance>> {
        let settings = self.settings()?;
        let store = &settings.database;
        let exists = store.has_store().await.with_context(|| format!("cannot open the {store}"))?;
        ensure!(exists, "there is no store in the {store}, so nothing was done. {FIND_THE_STORE}");
        open_or_create(settings).await
    }

    /// For a command that reads. It never makes a store: one in the wrong folder would look like
    /// lost payments, and its date would be the start of reconciliation.
    pub(super) async fn open(&self) -> Result<Opened> {
        let mut settings = self.settings()?;
        let mut stand_in = None;
        if settings.database.is_missing() {
            note(format_args!("warning: there is no {}. {FIND_THE_STORE}", settings.database));
            settings.database =
                Location::Sqlite(stand_in.insert(TempDir::new()?).path().join("empty.db"));
        }
        Ok(Opened { instance: open_or_create(settings).await?, _stand_in: stand_in })
    }
}

pub(super) async fn open_or_create(settings: Settings) -> Result<Arc<Instance>> {
    let opening = async {
        migration::check_safe_to_migrate(&settings.database).await?;
        let store = Store::open(&settings.database).await?;
        store.check_no_other_shop(settings.accounts()).await.map(|()| store)
    };
    let store = opening.await.with_context(|| format!("cannot open the {}", settings.database))?;

    Ok(Instance::new(settings, store).await?)
}

/// The line that points a shell's commands at these settings. The environment would override them.
pub(super) fn switch_to(file: &Path) -> String {
    let names = std::env::vars_os().filter_map(|(name, _)| name.into_string().ok());
    let set: Vec<_> =
        names.filter(|name| name.starts_with("COINHOOK_") && name != "COINHOOK_CONFIG").collect();
    let unset = if set.is_empty() { String::new() } else { format!("unset {}; ", set.join(" ")) };
    format!("{unset}export COINHOOK_CONFIG={}", file.display())
}
