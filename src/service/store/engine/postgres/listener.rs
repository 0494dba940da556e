//! Hearing of other replicas' commits.

use std::{future::poll_fn, time::Duration};

use tokio_postgres::AsyncMessage;

use super::target::{Cluster, Session};
use crate::service::store::{Result, engine::wakeups::Wakeups};

/// Listens until it is dropped. Whenever it cannot, the workers' polling covers for it.
pub(crate) async fn listen(target: &Cluster, wakeups: &Wakeups) {
    loop {
        let relayed = match target.connect().await {
            // A subscription would stay on the backend, for the pooler's other clients to hear.
            Ok(Session { pooled: true, .. }) => {
                return tracing::info!(
                    "connected through a pooler such as PgBouncer; other replicas' work is polled for"
                );
            }
            Ok(session) => relay(target, session, wakeups).await,
            Err(error) => Err(error),
        };
        if let Err(error) = relayed {
            tracing::debug!(%error, "not listening for other replicas");
        }
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}

/// Ends with the connection, or when another host has become the primary.
async fn relay(target: &Cluster, session: Session, wakeups: &Wakeups) -> Result<()> {
    let Session { client, mut connection, server, .. } = session;
    let messages = async {
        while let Some(message) = poll_fn(|context| connection.poll_message(context)).await {
            if let AsyncMessage::Notification(notification) = message? {
                wakeups.receive(notification.payload());
            }
        }
        Ok(())
    };
    let subscribe = format!("LISTEN {}", target.namespace.channel());
    let listening = async { tokio::try_join!(client.batch_execute(&subscribe), messages) };
    let mut primary = target.primary.subscribe();
    tokio::select! {
        ended = listening => Ok(ended.map(drop)?),
        _ = primary.wait_for(|primary| *primary != server) => Ok(()),
    }
}
