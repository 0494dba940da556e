//! `doctor`: one line for each thing that can be wrong, with its fix.

mod account;
mod handlers;
mod inside;
mod way_in;

use std::{fmt::Display, time::Duration};

use anyhow::{Result, ensure};
use serde::Serialize;

use super::{
    context::{Context, open_if_there},
    output,
    post::url_flag,
};
use crate::{api::harmless, values::words};

/// After this long, the doctor says why it has printed nothing yet.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub(super) struct Args {
    /// The URL that CoinPayments posts to, to test the way through your proxy
    #[arg(long, value_name = "PUBLIC_URL")]
    url: Option<String>,
    /// Send a test alert to alerts.url and alerts.command
    #[arg(long)]
    test_alert: bool,
}

words! {
    enum Grade {
        Ok = "ok",
        Warn = "warn",
        Fail = "fail",
    }
}

#[derive(Serialize)]
struct Finding {
    grade: Grade,
    check: String,
    detail: String,
}

impl Grade {
    fn of(self, check: impl Display, detail: impl Display) -> Finding {
        Finding { grade: self, check: check.to_string(), detail: detail.to_string() }
    }
}

pub(super) async fn run(context: &Context, Args { url, test_alert }: Args) -> Result<()> {
    let settings = context.settings_to_serve()?;
    settings.check_for_service()?;
    let url = url.map(|url| url_flag("--url", &url)).transpose()?;
    let notice = tokio::spawn(async {
        tokio::time::sleep(PATIENCE).await;
        output::note("Waiting for answers. A server that gives none takes about a minute.");
    });
    let (store, instance) = match open_if_there(settings.clone()).await {
        Ok(Some(instance)) => (inside::store(&instance).await, Some(instance)),
        Ok(None) => (vec![inside::not_made_yet(&settings.database)], None),
        Err(error) => (vec![Grade::Fail.of("store", format_args!("{error:#}"))], None),
    };
    let (api_keys, handlers, way_in, alerts) = tokio::join!(
        account::check(&settings),
        handlers::check(&settings, instance.as_deref()),
        way_in::probe(&settings, url),
        inside::alerts(&settings, instance.as_deref(), test_alert)
    );
    notice.abort();

    let mut findings = vec![Grade::Ok.of("settings", "valid")];
    findings.extend(settings.warnings.iter().map(|warning| Grade::Warn.of("settings", warning)));
    findings.extend([store, api_keys, handlers, way_in?, alerts].into_iter().flatten());
    for finding @ Finding { grade, check, detail } in &findings {
        context.print(finding, format_args!("{grade:<4}  {check:<14}  {}", harmless(detail)))?;
    }
    let failed = findings.iter().filter(|finding| finding.grade == Grade::Fail).count();
    ensure!(failed == 0, "checks that failed: {failed}");
    Ok(())
}

/// By a 401's `WWW-Authenticate`. A receiver that refuses an unsigned request sends no such one.
fn asks_for_password(challenge: Option<&str>) -> bool {
    let challenge = challenge.unwrap_or_default().to_ascii_lowercase();
    ["basic", "digest", "negotiate", "ntlm"].iter().any(|scheme| challenge.starts_with(scheme))
}
