//! Hearing of other replicas' commits.

use std::{future::poll_fn, time::Duration};

use tokio_postgres::AsyncMessage;

use super::Target;
use crate::store::{Result, wakeups::Wakeups};

pub(super) const CHANNEL: &str = "coinhook_deliveries";

/// Listens until it is dropped. While the connection is down, the workers' polling covers for it.
pub(in crate::store) async fn listen(target: &Target, wakeups: &Wakeups) {
    loop {
        if let Err(error) = relay(target, wakeups).await {
            tracing::debug!(%error, "not listening for other replicas");
        }
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}

async fn relay(target: &Target, wakeups: &Wakeups) -> Result<()> {
    let (client, mut connection) = target.connect().await?;
    let messages = async {
        while let Some(message) = poll_fn(|context| connection.poll_message(context)).await {
            if let AsyncMessage::Notification(notification) = message? {
                wakeups.hear(notification.payload());
            }
        }
        Ok(())
    };
    let subscribe = format!("LISTEN {CHANNEL}");
    tokio::try_join!(client.batch_execute(&subscribe), messages)?;
    Ok(())
}
