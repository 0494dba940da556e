//! `serve` and `health`.

use anyhow::{Context as _, Result, ensure};

use super::{
    Context,
    output::line,
    post::{local_url, send},
};
use crate::service::Service;

pub(super) async fn run(context: &Context) -> Result<()> {
    allow_many_connections();
    let settings = context.settings()?;
    let store = settings.database.to_string();
    let service = match Service::builder(settings).open().await {
        Err(crate::intake::Error::Store(error)) => {
            return Err(error).context(format!("cannot open the {store}"));
        }
        opened => opened?,
    };
    let store = service.instance().store().clone();
    let served = service.run().await;
    store.close().await;
    Ok(served?)
}

pub(super) async fn health(context: &Context) -> Result<()> {
    let url = local_url(context.settings()?.listen, "readyz")?;
    let reply = send(&url, |http| http.get(url.clone())).await?;
    ensure!(reply.status == 200, "the service answers {}: its store is unavailable", reply.status);
    line("ready")
}

/// The usual soft limit of 1024 descriptors is for programs that use `select`.
fn allow_many_connections() {
    #[cfg(unix)]
    {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
        const ENOUGH: u64 = 8192;
        let limit = getrlimit(Resource::Nofile);
        if limit.current.is_some_and(|current| current < ENOUGH) {
            // If it fails, the listener allows fewer connections.
            setrlimit(
                Resource::Nofile,
                Rlimit { current: Some(limit.maximum.unwrap_or(ENOUGH).min(ENOUGH)), ..limit },
            )
            .ok();
        }
    }
}
