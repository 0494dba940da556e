//! `serve` and `health`.

#[cfg(unix)]
mod init;

use anyhow::{Context as _, Result, ensure};

use super::{
    context::Context,
    output::line,
    post::{local_url, send},
};
use crate::service::{Service, stop_signal};

pub(super) async fn run(context: &Context) -> Result<()> {
    #[cfg(unix)]
    {
        if init::is_first_process() {
            std::process::exit(init::supervise().await.context("cannot start the service")?);
        }
        outlive_hangups()?;
    }
    // The usual limit of 1024 is for programs that use `select`. If this fails, the listener allows
    // fewer connections.
    rlimit::increase_nofile_limit(8192).ok();
    let settings = context.settings_to_serve()?;
    let store = settings.database.to_string();
    let listening = match Service::builder(settings).listen().await {
        Err(crate::service::error::Error::Store(error)) => {
            return Err(error).context(format!("cannot open the {store}"));
        }
        opened => opened?,
    };
    let store = listening.service.instance.store.clone();
    let stop = stop_signal();
    let first_signal = stop_signal();
    let second_signal = async {
        first_signal.await;
        stop_signal().await;
        tracing::warn!("stopping at once; the attempts under way will be made again");
    };
    let serving = async {
        let served = listening.run_until(stop).await;
        store.close().await;
        served
    };
    tokio::select! { served = serving => Ok(served?), () = second_signal => Ok(()) }
}

/// A closed terminal, a log rotation and `systemctl reload` all send SIGHUP, and none means "stop".
#[cfg(unix)]
fn outlive_hangups() -> Result<()> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut hangups = signal(SignalKind::hangup())?;
    tokio::spawn(async move {
        while hangups.recv().await.is_some() {
            tracing::warn!("SIGHUP is ignored; to apply new settings, restart coinhook");
        }
    });
    Ok(())
}

pub(super) async fn health(context: &Context) -> Result<()> {
    let url = local_url(context.settings()?.listen, "readyz")?;
    let reply = send(&url, |http| http.get(url.clone())).await?;
    ensure!(reply.status == 200, "the service answers {}: its store is unavailable", reply.status);
    line("ready")
}
