//! `doctor`: one line for each thing that can be wrong, with its fix.

mod account;
mod handlers;
mod inside;
mod way_in;

use std::{fmt::Display, pin::pin, time::Duration};

use anyhow::{Result, ensure};
use serde::Serialize;

use super::{
    context::{Context, open_if_there},
    output::{self, harmless},
    post::url_flag,
};
use crate::values::words;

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
    let stored = async {
        let opened = open_if_there(settings.clone()).await.transpose();
        let instance = opened.as_ref().and_then(|opened| opened.as_ref().ok()).cloned();
        tokio::join!(
            inside::store(&settings, opened),
            handlers::check(&settings, instance.as_deref()),
            inside::alerts(&settings, instance.as_deref(), test_alert)
        )
    };
    let checking =
        async { tokio::join!(stored, account::check(&settings), way_in::probe(&settings, url)) };
    let ((store, handlers, alerts), api_keys, way_in) = with_patience(checking).await;
    let findings: Vec<_> =
        [inside::settings(&settings), store, api_keys, handlers, way_in?, alerts]
            .into_iter()
            .flatten()
            .collect();
    for finding in &findings {
        if context.json {
            output::json(finding)?;
        } else {
            output::line(format_args!(
                "{:<4}  {:<14}  {}",
                finding.grade,
                finding.check,
                harmless(&finding.detail)
            ))?;
        }
    }
    let failed = findings.iter().filter(|finding| finding.grade == Grade::Fail).count();
    ensure!(failed == 0, "checks that failed: {failed}");
    Ok(())
}

/// Says why nothing is printed, if the checks take long.
async fn with_patience<T>(checking: impl Future<Output = T>) -> T {
    let mut checking = pin!(checking);
    if let Ok(found) = tokio::time::timeout(PATIENCE, &mut checking).await {
        return found;
    }
    output::note("Waiting for answers. A server that gives none takes about a minute.");
    checking.await
}

/// By a 401's `WWW-Authenticate`. A receiver that refuses an unsigned request sends no such one.
fn asks_for_password(challenge: Option<&str>) -> bool {
    let challenge = challenge.unwrap_or_default().to_ascii_lowercase();
    ["basic", "digest", "negotiate", "ntlm"].iter().any(|scheme| challenge.starts_with(scheme))
}
