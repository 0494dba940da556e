//! `migrate`, `copy` and `backup`.

use std::{collections::BTreeMap, path::PathBuf};

use anyhow::{Context as _, Result, ensure};
use indicatif::ProgressBar;
use serde_json::json;

use super::{
    context::{Context, no_store},
    output::{self, line, table},
    usage,
};
use crate::service::store::{FORMAT, Location, OpenMode, Store, StoreError, copy};

pub(super) async fn migrate(context: &Context) -> Result<()> {
    let database = context.settings()?.database;
    match Store::open(&database, OpenMode::Migrate).await {
        Err(StoreError::Missing) => return Err(no_store(&database)),
        opened => opened.with_context(|| format!("cannot open the {database}"))?.close().await,
    }
    let text = format!("The store has format {FORMAT}, which is this release's.");
    context.print(&json!({"format": FORMAT}), text)
}

pub(super) async fn copy(context: &Context, to: &str) -> Result<()> {
    let source = sqlite_file(context, "set `database` to the SQLite file to copy from")?;
    let schema = context.settings()?.database_schema;
    let target = Location::parse_postgres(to, &schema, &|name| std::env::var(name).ok())
        .ok_or_else(|| {
            usage("--to takes a postgres:// URL; for another file, use `coinhook backup`")
        })?
        .map_err(|problem| usage(format!("--to: {problem}")))?;
    let bar = ProgressBar::no_length();
    let shown = bar.clone();
    let progress = move |done, total| {
        shown.set_length(total);
        shown.set_position(done);
    };
    let counts = copy::copy(source, target.clone(), progress).await;
    bar.finish_and_clear();
    let counts = counts.with_context(|| format!("cannot copy to {target}"))?;
    if context.json {
        return output::json(&counts.into_iter().collect::<BTreeMap<_, _>>());
    }
    table(
        &["table", "rows"],
        counts.iter().map(|(table, rows)| [(*table).to_owned(), rows.to_string()]),
    )?;
    line(
        "\nEvery count matches. Set `database` to the new URL, and never serve the SQLite file again.",
    )
}

pub(super) async fn backup(context: &Context, file: PathBuf) -> Result<()> {
    let source = sqlite_file(context, "back it up with pg_dump")?;
    ensure!(!file.exists(), "{} exists; choose a new name", file.display());
    copy::backup(source, file.clone())
        .await
        .with_context(|| format!("cannot write {}", file.display()))?;
    line(format_args!("Wrote {}.", file.display()))
}

fn sqlite_file(context: &Context, otherwise: &str) -> Result<PathBuf> {
    let database = context.settings()?.database;
    match &database {
        Location::Sqlite(file) if file.exists() => Ok(file.clone()),
        Location::Sqlite(_) => Err(no_store(&database)),
        Location::Postgres(_) => Err(usage(format!("the store is on PostgreSQL; {otherwise}"))),
    }
}
